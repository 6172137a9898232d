// Writes amounts of money with their sign and cents.

import { note } from "acme:pipeline/host@1.0.0";

let total = 0;

/** @type {typeof import("acme:pipeline/stage@1.0.0")} */
export const stage = {
  describe: () => ({ summary: "formats money, in JavaScript", order: 50 }),

  process(text) {
    return text.replace(/\b(\d+(?:\.\d+)?) euros?\b/g, (_, amount) => {
      total += Number(amount);
      note(`€${total.toFixed(2)} so far`);
      return `€${Number(amount).toFixed(2)}`;
    });
  },
};
