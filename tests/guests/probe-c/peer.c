// Both sides of `test:counters`.

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "bindery.h"

#define PROVIDED(name) exports_test_counters_counters_##name
#define REMOTE(name) test_counters_counters_##name

struct PROVIDED(counter_t) {
    int64_t total;
    bindery_binder listener;
};
typedef PROVIDED(counter_t) counter;

static uint32_t live;

static PROVIDED(own_counter_t) starting_at(int64_t start) {
    counter *self = calloc(1, sizeof *self);
    self->total = start;
    live++;
    return PROVIDED(counter_new)(self);
}

PROVIDED(own_counter_t) PROVIDED(constructor_counter)(bindery_borrowed, int64_t start) { return starting_at(start); }

void PROVIDED(counter_destructor)(counter *self) {
    bindery_binder_release(&self->listener);
    free(self);
    live--;
}

bool PROVIDED(method_counter_add)(counter *self, int64_t amount, int64_t *total, PROVIDED(error_t) * error) {
    if (amount == 0) return bindery_fail("nothing to add") || bindery_give_error(error);
    *total = self->total += amount;
    if (bindery_binder_is_alive(self->listener)) {
        test_counters_listener_changed(bindery_binder_borrow(self->listener), *total);
    }
    return true;
}

void PROVIDED(method_counter_fork)(counter *self, PROVIDED(list_own_counter_t) * forks) {
    forks->len = 1;
    forks->ptr = malloc(sizeof *forks->ptr);
    forks->ptr[0] = starting_at(self->total);
}

bool PROVIDED(method_counter_exceeds)(counter *self, counter *other) { return self->total > other->total; }

int64_t PROVIDED(method_counter_absorb)(counter *self, PROVIDED(own_counter_t) other) {
    self->total += PROVIDED(counter_rep)(other)->total;
    PROVIDED(counter_drop_own)(other);
    return self->total;
}

void PROVIDED(method_counter_watch)(counter *self, bindery_binder *listener) {
    bindery_binder_release(&self->listener);
    if (listener) self->listener = *listener;
}

uint32_t PROVIDED(live)(bindery_borrowed) { return live; }

uint32_t PROVIDED(echo)(bindery_borrowed, uint32_t number) { return number; }

double PROVIDED(halve)(bindery_borrowed, double number) { return number / 2; }

static char heard[128];
static bindery_connection connection;
static bindery_binder binder;
static REMOTE(own_counter_t) first;

void exports_test_counters_listener_changed(bindery_borrowed listener, int64_t total) {
    size_t used = strlen(heard);
    snprintf(heard + used, sizeof heard - used, "%s=%" PRId64 ";", (char *)bindery_binder_context(listener), total);
}

typedef struct {
    char text[24];
} outcome;

static outcome add(REMOTE(own_counter_t) remote, int64_t amount) {
    outcome seen = {"other"};
    int64_t total;
    bindery_service_types_error_t error;
    if (REMOTE(method_counter_add)(REMOTE(borrow_counter)(remote), amount, &total, &error) ||
        bindery_take_error(&error)) {
        snprintf(seen.text, sizeof seen.text, "%" PRId64, total);
    } else if (bindery_last_error().kind == BINDERY_DEAD_OBJECT) {
        strcpy(seen.text, "dead");
    } else if (bindery_last_error().kind == BINDERY_FAILED && strstr(bindery_last_error().detail, "nothing to add")) {
        strcpy(seen.text, "failed");
    }
    return seen;
}

bool exports_test_counters_client_begin(wit_string_t *provider, wit_string_t *seen, wit_string_t *error) {
    char *target = strndup((char *)provider->ptr, provider->len);
    wit_string_free(provider);
    bool connected = bindery_connection_bind(&(bindery_intent){.target = target}, NULL, &connection) &&
                     bindery_connection_wait(connection, 60000, &binder);
    free(target);
    if (!connected) {
        *error = bindery_string_printf("%s", bindery_last_error().message);
        return false;
    }

    bindery_borrowed service = bindery_binder_borrow(binder);
    first = REMOTE(constructor_counter)(service, -5);
    REMOTE(borrow_counter_t) lent = REMOTE(borrow_counter)(first);
    bindery_binder listener = bindery_binder_publish(NULL, "first", NULL);
    REMOTE(method_counter_watch)(lent, &listener);
    outcome added = add(first, -2), zero = add(first, 0);
    REMOTE(counter_drop_own)(REMOTE(constructor_counter)(service, 0));
    REMOTE(list_own_counter_t) forks;
    REMOTE(method_counter_fork)(lent, &forks);
    REMOTE(own_counter_t) second = forks.ptr[0];
    free(forks.ptr);
    outcome forked = add(second, 4);
    bool exceeds = REMOTE(method_counter_exceeds)(REMOTE(borrow_counter)(second), lent);
    double half = REMOTE(halve)(service, 6);
    int64_t absorbed = REMOTE(method_counter_absorb)(lent, second);
    *seen = bindery_string_printf("add=%s zero=%s fork=%s exceeds=%s halve=%g absorb=%" PRId64 " echo=%u", added.text,
                                  zero.text, forked.text, exceeds ? "true" : "false", half, absorbed,
                                  REMOTE(echo)(service, UINT32_MAX));
    return true;
}

void exports_test_counters_client_heard(wit_string_t *callbacks) {
    *callbacks = bindery_string_printf("%s live=%u", heard, REMOTE(live)(bindery_binder_borrow(binder)));
    heard[0] = '\0';
}

void exports_test_counters_client_churn(uint32_t times) {
    while (times--) {
        REMOTE(own_counter_t) other = REMOTE(constructor_counter)(bindery_binder_borrow(binder), 0);
        REMOTE(method_counter_absorb)(REMOTE(borrow_counter)(first), other);
    }
}

void exports_test_counters_client_finish(wit_string_t *seen) {
    *seen = bindery_string_printf("%s", add(first, 1).text);
    REMOTE(counter_drop_own)(first);
    bindery_binder_release(&binder);
    bindery_connection_unbind(connection);
}
