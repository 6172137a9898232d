// The less usual shapes that an export can have.

import { Binder } from "bindery";
import type { Offer, Point } from "test:shapes/events@1.0.0";

class Box {
  static name(number: number): string {
    return `box ${number}`;
  }

  static make(): Box {
    return new Box();
  }

  get(): number {
    return Box.name(100).length;
  }
}

const events = {
  Box,
  check(point: Point): Point {
    if (point.height > 100) throw new RangeError("an accident");
    if (point.height > 5) throw { tag: "too-high", val: 5 };
    return point;
  },
  attempt(fail: boolean): void {
    if (fail) throw new Error("asked to fail");
  },
  complain(): void {
    throw ["too", "loud"];
  },
  delete: (data: Uint8Array): Uint8Array => data.subarray(1),
  makeOffer: (): Offer => ({ number: 1, echoObject: Binder.publish((_, request) => request) }),
};

export { events as "test:shapes/events@1.0.0" };

export function decrement(number: bigint): bigint {
  return number - 1n;
}
