// What the parts of the SDK share. Not part of the API.

#ifndef BINDERY_INTERNAL_H
#define BINDERY_INTERNAL_H

#include <stdarg.h>

#include "../bindery.h"

// ---- memory.c

// Never null, also for a size of zero.
void *bindery__resize(void *block, size_t size);
// Adds a NUL.
char *bindery__copy(const void *data, size_t size);
char *bindery__format(size_t *size, const char *format, va_list values);
// Points into `text`.
wit_string_t bindery__view(const char *text);

// What the host knows by number. An entry may move whenever the table changes, so callers copy it out before
// they run any of the author's code.
typedef struct {
    size_t entry_size, count, capacity;
    // In order of their numbers. Each starts with its `uint64_t` number.
    char *entries;
} bindery__table;

// Never the same twice, so an event for something since cancelled finds nothing.
uint64_t bindery__fresh_number(void);
void bindery__insert(bindery__table *table, const void *entry);
bool bindery__get(const bindery__table *table, uint64_t number, void *entry);
bool bindery__remove(bindery__table *table, uint64_t number, void *entry);

// ---- error.c

bool bindery__raise(bindery_error_kind kind, const char *detail);
// Forgets the latest failure, so that a callback that fails without one is not given another's.
void bindery__clear_error(void);
// Fills in the latest failure as the other side is told it. Returns false.
bool bindery__describe_error(wit_string_t *text);

// ---- intent.c

// Frees `wire`.
bindery_intent bindery__intent_from_wire(bindery_service_types_intent_t *wire);
void bindery__intent_free(bindery_intent *intent);
// Points into `intent`.
bindery_service_types_intent_t bindery__intent_view(const bindery_intent *intent);
void bindery__intent_view_free(bindery_service_types_intent_t *view);

// ---- binder.c

// Fails for no binder, which would be a trap if the host were given it.
bool bindery__expect_binder(bindery_binder binder);

// ---- parcel.c

// Each takes over what the other form owned.
bindery_parcel bindery__parcel_from_wire(bindery_service_binders_parcel_t wire);
bindery_service_binders_parcel_t bindery__parcel_to_wire(bindery_parcel parcel);
// After the host has taken the binders.
void bindery__parcel_free_sent(bindery_service_binders_parcel_t *wire);

// ---- Events

void bindery__binder_died(uint64_t cookie);
void bindery__timer_fired(uint64_t token);
void bindery__connection_heard(exports_bindery_service_events_event_t *event);

#endif
