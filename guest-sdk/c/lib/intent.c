// Intents, with C strings.

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "internal.h"

bool bindery_intent_has_action(const bindery_intent *intent, const char *action) {
    return intent && intent->action && strcmp(intent->action, action) == 0;
}

const bindery_extra *bindery_intent_get(const bindery_intent *intent, const char *key) {
    for (size_t i = intent ? intent->extra_count : 0; i > 0; i--) {
        if (strcmp(intent->extras[i - 1].key, key) == 0) return &intent->extras[i - 1];
    }
    return NULL;
}

const char *bindery_intent_text(const bindery_intent *intent, const char *key, const char *otherwise) {
    const bindery_extra *extra = bindery_intent_get(intent, key);
    return extra && extra->kind == BINDERY_TEXT ? extra->text : otherwise;
}

int64_t bindery_intent_integer(const bindery_intent *intent, const char *key, int64_t otherwise) {
    const bindery_extra *extra = bindery_intent_get(intent, key);
    if (extra && extra->kind == BINDERY_INTEGER) return extra->integer;
    const char *text = bindery_intent_text(intent, key, "");
    char *end;
    errno = 0;
    int64_t integer = strtoll(text, &end, 10);
    return end == text || *end || errno ? otherwise : integer;
}

static const char *copy_of(wit_string_t text) { return bindery__copy(text.ptr, text.len); }

static bindery_extra extra_from_wire(wit_string_t key, const bindery_service_types_extra_t *wire) {
    bindery_extra extra = {.key = copy_of(key), .kind = wire->tag};
    switch (extra.kind) {
    case BINDERY_TEXT: extra.text = copy_of(wire->val.text); break;
    case BINDERY_INTEGER: extra.integer = wire->val.integer; break;
    case BINDERY_FLOAT: extra.real = wire->val.float_; break;
    case BINDERY_BOOLEAN: extra.boolean = wire->val.boolean; break;
    case BINDERY_BYTES:
        extra.bytes.data = (const uint8_t *)bindery__copy(wire->val.bytes.ptr, wire->val.bytes.len);
        extra.bytes.size = wire->val.bytes.len;
        break;
    }
    return extra;
}

bindery_intent bindery__intent_from_wire(bindery_service_types_intent_t *wire) {
    const char **categories = bindery__resize(NULL, wire->categories.len * sizeof *categories);
    for (size_t i = 0; i < wire->categories.len; i++) categories[i] = copy_of(wire->categories.ptr[i]);
    bindery_extra *extras = bindery__resize(NULL, wire->extras.len * sizeof *extras);
    for (size_t i = 0; i < wire->extras.len; i++) {
        extras[i] = extra_from_wire(wire->extras.ptr[i].f0, &wire->extras.ptr[i].f1);
    }
    bindery_intent intent = {
        .target = copy_of(wire->target),
        .action = wire->action.is_some ? copy_of(wire->action.val) : NULL,
        .data = wire->data.is_some ? copy_of(wire->data.val) : NULL,
        .categories = categories,
        .category_count = wire->categories.len,
        .extras = extras,
        .extra_count = wire->extras.len,
    };
    bindery_service_types_intent_free(wire);
    return intent;
}

static void discard(const void *block) { free((void *)block); }

void bindery__intent_free(bindery_intent *intent) {
    for (size_t i = 0; i < intent->category_count; i++) discard(intent->categories[i]);
    for (size_t i = 0; i < intent->extra_count; i++) {
        const bindery_extra *extra = &intent->extras[i];
        discard(extra->key);
        if (extra->kind == BINDERY_TEXT) discard(extra->text);
        if (extra->kind == BINDERY_BYTES) discard(extra->bytes.data);
    }
    discard(intent->target);
    discard(intent->action);
    discard(intent->data);
    discard(intent->categories);
    discard(intent->extras);
}

static bindery_service_types_extra_t extra_view(const bindery_extra *extra) {
    bindery_service_types_extra_t view = {.tag = (uint8_t)extra->kind};
    switch (extra->kind) {
    case BINDERY_TEXT: view.val.text = bindery__view(extra->text); break;
    case BINDERY_INTEGER: view.val.integer = extra->integer; break;
    case BINDERY_FLOAT: view.val.float_ = extra->real; break;
    case BINDERY_BOOLEAN: view.val.boolean = extra->boolean; break;
    case BINDERY_BYTES:
        view.val.bytes.ptr = (uint8_t *)extra->bytes.data;
        view.val.bytes.len = extra->bytes.size;
        break;
    }
    return view;
}

bindery_service_types_intent_t bindery__intent_view(const bindery_intent *intent) {
    bindery_service_types_intent_t view = {
        .target = bindery__view(intent->target),
        .action = {intent->action != NULL, bindery__view(intent->action)},
        .data = {intent->data != NULL, bindery__view(intent->data)},
        .categories.len = intent->category_count,
        .extras.len = intent->extra_count,
    };
    view.categories.ptr = bindery__resize(NULL, view.categories.len * sizeof *view.categories.ptr);
    for (size_t i = 0; i < view.categories.len; i++) view.categories.ptr[i] = bindery__view(intent->categories[i]);
    view.extras.ptr = bindery__resize(NULL, view.extras.len * sizeof *view.extras.ptr);
    for (size_t i = 0; i < view.extras.len; i++) {
        view.extras.ptr[i].f0 = bindery__view(intent->extras[i].key);
        view.extras.ptr[i].f1 = extra_view(&intent->extras[i]);
    }
    return view;
}

void bindery__intent_view_free(bindery_service_types_intent_t *view) {
    free(view->categories.ptr);
    free(view->extras.ptr);
}
