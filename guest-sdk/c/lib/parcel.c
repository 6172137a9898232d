// Requests and replies.

#include <stdlib.h>
#include <string.h>

#include "internal.h"

bindery_parcel bindery_parcel_new(const void *data, size_t size) {
    return (bindery_parcel){.data = bindery__copy(data, size), .size = size};
}

bindery_parcel bindery_parcel_printf(const char *format, ...) {
    bindery_parcel parcel = {0};
    va_list values;
    va_start(values, format);
    parcel.data = bindery__format(&parcel.size, format, values);
    va_end(values);
    return parcel;
}

bool bindery_parcel_is(const bindery_parcel *parcel, const char *text) {
    return parcel->size == strlen(text) && (parcel->size == 0 || memcmp(parcel->data, text, parcel->size) == 0);
}

void bindery_parcel_add_binder(bindery_parcel *parcel, bindery_binder binder) {
    parcel->binders = bindery__resize(parcel->binders, (parcel->binder_count + 1) * sizeof binder);
    parcel->binders[parcel->binder_count++] = binder;
}

bool bindery_parcel_take_binder(bindery_parcel *parcel, bindery_binder *binder) {
    if (parcel->binder_count == 0) return bindery__raise(BINDERY_INVALID, "the parcel holds too few binders");
    *binder = parcel->binders[0];
    parcel->binder_count--;
    memmove(parcel->binders, parcel->binders + 1, parcel->binder_count * sizeof *binder);
    return true;
}

void bindery_parcel_free(bindery_parcel *parcel) {
    for (size_t i = 0; i < parcel->binder_count; i++) bindery_binder_release(&parcel->binders[i]);
    free(parcel->binders);
    free(parcel->data);
    *parcel = (bindery_parcel){0};
}

// In the bindings, an empty list owns no memory and its pointer means nothing.
bindery_parcel bindery__parcel_from_wire(bindery_service_binders_parcel_t wire) {
    char *data = bindery__resize(wire.data.len ? wire.data.ptr : NULL, wire.data.len + 1);
    data[wire.data.len] = '\0';
    return (bindery_parcel){data, wire.data.len, wire.binders.len ? wire.binders.ptr : NULL, wire.binders.len};
}

bindery_service_binders_parcel_t bindery__parcel_to_wire(bindery_parcel parcel) {
    if (parcel.size == 0) free(parcel.data);
    if (parcel.binder_count == 0) free(parcel.binders);
    return (bindery_service_binders_parcel_t){
        .data = {parcel.size ? (uint8_t *)parcel.data : NULL, parcel.size},
        .binders = {parcel.binder_count ? parcel.binders : NULL, parcel.binder_count},
    };
}

void bindery__parcel_free_sent(bindery_service_binders_parcel_t *wire) {
    free(wire->data.ptr);
    free(wire->binders.ptr);
}
