#include "tour.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const bindery_intent PEER = {.target = "probe/b", .action = "tour"};

static char journal[16][64];
static size_t entries;
static bindery_timer victim, ticker;
static bindery_connection connection;

static void note(void *entry) {
    assert(entries < sizeof journal / sizeof *journal);
    snprintf(journal[entries++], sizeof *journal, "%s", (char *)entry);
}

static int compare(const void *left, const void *right) { return strcmp(left, right); }

static bindery_parcel take_journal(void) {
    // The host promises no order between different kinds of event.
    qsort(journal, entries, sizeof *journal, compare);
    char text[sizeof journal] = "";
    for (size_t i = 0; i < entries; i++) strcat(strcat(text, i ? "," : ""), journal[i]);
    entries = 0;
    return bindery_parcel_printf("%s", *text ? text : "nothing");
}

static void cancel_victim(void *) {
    bindery_timer_cancel(victim);
    if (!bindery_timer_after(1000, note, "nested", NULL)) abort();
}

static void tick(void *) {
    static int ticks;
    note(++ticks == 1 ? "tick-1" : "tick-2");
    if (ticks == 2) bindery_timer_cancel(ticker);
}

static bool set_timers(void) {
    bindery_timer cancelled;
    if (!bindery_timer_after(1000, note, "WRONG-cancelled", &cancelled)) return false;
    bindery_timer_cancel(cancelled);
    bindery_timer_cancel(cancelled);
    return bindery_timer_after(1000, note, "WRONG-victim", &victim) &&
           bindery_timer_after(500, cancel_victim, NULL, NULL) &&
           bindery_timer_every(1000, tick, NULL, &ticker);
}

static void note_error(bool succeeded) {
    static char *const KINDS[] = {"not-found", "denied", "invalid"};
    if (!succeeded) note(bindery_last_error().kind <= BINDERY_INVALID ? KINDS[bindery_last_error().kind] : "other");
}

static bool publish_objects(void) {
    static char witness[] = "released";
    bindery_binder binder = bindery_binder_publish(NULL, witness, note);
    bindery_binder copy = bindery_binder_duplicate(bindery_binder_borrow(binder));
    assert(bindery_binder_id(copy) == bindery_binder_id(binder));
    assert(bindery_binder_context(bindery_binder_borrow(copy)) == witness);
    bindery_binder_release(&copy);
    bindery_binder_release(&binder);
    bindery_binder_release(&binder);
    note_error(bindery_binder_transact(binder, 0, (bindery_parcel){0}, NULL));
    note_error(bindery_add_service("name", binder));
    assert(bindery_binder_id(binder) == 0);
    bindery_binder other = bindery_binder_publish(NULL, NULL, NULL);
    bindery_parcel parcel = {0};
    bindery_parcel_add_binder(&parcel, binder);
    note_error(bindery_binder_send(other, 0, parcel));
    bindery_binder_release(&other);
    return true;
}

static bool be_refused(void) {
    note_error(bindery_start_service(&(bindery_intent){.target = "nobody/main"}, NULL));
    note_error(bindery_add_service("name", bindery_binder_publish(NULL, NULL, NULL)));
    return true;
}

static void connected(void *, bindery_binder binder, const char *) {
    note("connected");
    bindery_death_link cancelled;
    if (!bindery_binder_on_death(binder, note, "died", NULL)) abort();
    if (!bindery_binder_on_death(binder, note, "WRONG-cancelled-link", &cancelled)) abort();
    bindery_death_link_cancel(cancelled);
    bindery_binder_release(&binder);
}

static void disconnected(void *) { note("disconnected"); }

static void binding_died(void *) { note("binding-died"); }

static bool watch(bool passive) {
    bindery_connection_options options = {
        .passive = passive,
        .on_connected = connected,
        .on_disconnected = disconnected,
        .on_binding_died = binding_died,
    };
    return bindery_connection_bind(&PEER, &options, &connection);
}

static bool bind_to_null(void) {
    bindery_connection_options options = {.context = "null-binding", .on_null_binding = note};
    return bindery_connection_bind(&(bindery_intent){.target = "probe/b", .action = "null"}, &options, &connection);
}

static bool called_back(void *, uint32_t code, bindery_parcel *request, bindery_parcel *) {
    char entry[sizeof *journal];
    snprintf(entry, sizeof entry, "%s-%u", request->data, code);
    note(entry);
    return true;
}

static bindery_parcel with_copies(const char *text, bindery_binder binder, int copies) {
    bindery_parcel parcel = bindery_parcel_printf("%s", text);
    while (copies--) bindery_parcel_add_binder(&parcel, bindery_binder_duplicate(bindery_binder_borrow(binder)));
    return parcel;
}

static bool exchange_parcels(void) {
    bindery_binder peer, callback = bindery_binder_publish(called_back, NULL, NULL);
    if (!bindery_connection_bind(&PEER, NULL, &connection)) return false;
    if (!bindery_connection_wait(connection, 60000, &peer)) return false;
    if (!bindery_binder_transact(peer, 7, with_copies("call-back", callback, 1), NULL)) return false;
    // More than the peer may hold at once.
    for (int round = 0; round < 45; round++) {
        if (!bindery_binder_transact(peer, 0, with_copies("ignore", callback, 250), NULL)) return false;
    }
    // The peer quotes this in its error, which must be UTF-8.
    if (!bindery_binder_transact(peer, 0, bindery_parcel_printf("é\xff\xed\xa0\x80"), NULL)) {
        note(strcmp(bindery_last_error().message, "failed: no such command: é????") == 0 ? "failed" : "WRONG-error");
    }
    bindery_binder_release(&callback);
    bindery_binder_release(&peer);
    bindery_connection_unbind(connection);
    return true;
}

static bool call_back(uint32_t code, bindery_parcel *request) {
    bindery_binder callback;
    if (!bindery_parcel_take_binder(request, &callback)) return false;
    bindery_parcel greeting = bindery_parcel_printf("from-%s", bindery_calling_identity().service);
    bool sent = bindery_binder_send(callback, code + 1, greeting);
    bindery_binder_release(&callback);
    return sent;
}

static bool start_with_extras(void) {
    bindery_extra extras[] = {
        {.key = "t", .text = "é"},
        {.key = "i", .kind = BINDERY_INTEGER, .integer = -5},
        {.key = "f", .kind = BINDERY_FLOAT, .real = 1.5},
        {.key = "b", .kind = BINDERY_BOOLEAN, .boolean = true},
        {.key = "y", .kind = BINDERY_BYTES, .bytes = {(const uint8_t *)"\0\xff", 2}},
    };
    bindery_intent intent = {"probe/a", "tour", "file:x", (const char *[]){"one"}, 1, extras, 5};
    char *started;
    if (!bindery_start_service(&intent, &started)) return false;
    assert(strcmp(started, "probe/a") == 0);
    free(started);
    return true;
}

void tour_note_intent(const bindery_intent *intent) {
    assert(strcmp(bindery_intent_text(intent, "t", ""), "é") == 0);
    assert(bindery_intent_integer(intent, "i", 0) == -5 && bindery_intent_integer(intent, "t", 3) == 3);
    assert(bindery_intent_get(intent, "f")->real == 1.5 && bindery_intent_get(intent, "b")->boolean);
    assert(bindery_intent_get(intent, "y")->bytes.data[1] == 0xff);
    char entry[sizeof *journal];
    snprintf(entry, sizeof entry, "%s+%s+%zu", intent->data, intent->categories[0], intent->extra_count);
    note(entry);
}

static bool run(uint32_t code, bindery_parcel *request) {
    if (bindery_parcel_is(request, "timers")) return set_timers();
    if (bindery_parcel_is(request, "objects")) return publish_objects();
    if (bindery_parcel_is(request, "refusals")) return be_refused();
    if (bindery_parcel_is(request, "watch")) return watch(false);
    if (bindery_parcel_is(request, "watch-passively")) return watch(true);
    if (bindery_parcel_is(request, "null")) return bind_to_null();
    if (bindery_parcel_is(request, "parcels")) return exchange_parcels();
    if (bindery_parcel_is(request, "call-back")) return call_back(code, request);
    if (bindery_parcel_is(request, "extras")) return start_with_extras();
    if (bindery_parcel_is(request, "foreign-error")) return false;
    if (bindery_parcel_is(request, "print")) return puts("printed") >= 0;
    if (bindery_parcel_is(request, "unbind")) {
        bindery_connection_unbind(connection);
        return true;
    }
    return bindery_parcel_is(request, "ignore") || bindery_fail("no such command: %s", request->data);
}

bool tour_answer(void *, uint32_t code, bindery_parcel *request, bindery_parcel *reply) {
    if (bindery_parcel_is(request, "reply-with-released")) {
        bindery_parcel_add_binder(reply, BINDERY_NO_BINDER);
        return true;
    }
    bool wants_journal = bindery_parcel_is(request, "journal");
    *reply = wants_journal ? take_journal() : bindery_parcel_printf("ok");
    return wants_journal || run(code, request);
}
