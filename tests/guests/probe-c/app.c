// A service that does as its intents and calls tell it, for the lifecycle scenarios.

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bindery.h"
#include "tour.h"

__attribute__((noinline)) static void fall_over(void) { assert(!"asked to trap"); }

static bindery_start_mode start(const bindery_intent *intent, bindery_start_flags flags, uint32_t) {
    if (bindery_intent_has_action(intent, "tour")) tour_note_intent(intent);
    const char *trap = bindery_intent_text(intent, "trap", ""), *mode = bindery_intent_text(intent, "mode", "");
    if (strcmp(trap, "always") == 0 || (strcmp(trap, "once") == 0 && !flags.retry)) fall_over();
    if (strcmp(mode, "sticky-compatibility") == 0) return BINDERY_STICKY_COMPATIBILITY;
    if (strcmp(mode, "not-sticky") == 0) return BINDERY_NOT_STICKY;
    if (strcmp(mode, "redeliver-intent") == 0) return BINDERY_REDELIVER_INTENT;
    return BINDERY_STICKY;
}

static bool answer(void *, uint32_t, bindery_parcel *request, bindery_parcel *reply) {
    const char *text = "ok";
    unsigned id;
    if (bindery_parcel_is(request, "stop-self")) {
        text = bindery_stop_self() ? "true" : "false";
    } else if (sscanf(request->data, "stop-self %u", &id) == 1) {
        text = bindery_stop_self_if_latest(id) ? "true" : "false";
    } else if (bindery_parcel_is(request, "foreground")) {
        if (!bindery_start_foreground("probing")) return false;
    } else if (bindery_parcel_is(request, "background")) {
        bindery_stop_foreground();
    } else if (bindery_parcel_is(request, "trap")) {
        fall_over();
    } else {
        *reply = *request;
        *request = (bindery_parcel){0};
        return true;
    }
    *reply = bindery_parcel_printf("%s", text);
    return true;
}

static bindery_binder bind(const bindery_intent *intent) {
    if (bindery_intent_has_action(intent, "null")) return BINDERY_NO_BINDER;
    return bindery_binder_publish(bindery_intent_has_action(intent, "tour") ? tour_answer : answer, NULL, NULL);
}

static bool unbind(const bindery_intent *intent) { return bindery_intent_has_action(intent, "rebind"); }

BINDERY_SERVICE(.on_start_command = start, .on_bind = bind, .on_unbind = unbind);
