// What a service may ask of the host.

#include <stdlib.h>

#include "internal.h"

bool bindery_start_service(const bindery_intent *intent, char **service) {
    bindery_service_types_intent_t view = bindery__intent_view(intent);
    bindery_service_types_error_t error;
    wit_string_t name;
    bool started = bindery_service_context_start_service(&view, &name, &error);
    bindery__intent_view_free(&view);
    if (!started) return bindery_take_error(&error);
    if (service) *service = bindery__copy(name.ptr, name.len);
    wit_string_free(&name);
    return true;
}

bool bindery_stop_service(const bindery_intent *intent, bool *existed) {
    bindery_service_types_intent_t view = bindery__intent_view(intent);
    bindery_service_types_error_t error;
    bool ignored;
    bool stopped = bindery_service_context_stop_service(&view, existed ? existed : &ignored, &error);
    bindery__intent_view_free(&view);
    return stopped || bindery_take_error(&error);
}

void bindery_query_services(const char *action, void (*visit)(void *context, const char *service), void *context) {
    wit_string_t view = bindery__view(action);
    wit_list_string_t services;
    bindery_service_context_query_services(&view, &services);
    for (size_t i = 0; i < services.len; i++) {
        char *service = bindery__copy(services.ptr[i].ptr, services.ptr[i].len);
        visit(context, service);
        free(service);
    }
    wit_list_string_free(&services);
}

bool bindery_stop_self(void) { return bindery_service_context_stop_self(NULL); }

bool bindery_stop_self_if_latest(uint32_t start_id) { return bindery_service_context_stop_self(&start_id); }

bool bindery_start_foreground(const char *status) {
    wit_string_t view = bindery__view(status);
    bindery_service_types_error_t error;
    return bindery_service_context_start_foreground(&view, &error) || bindery_take_error(&error);
}

void bindery_stop_foreground(void) { bindery_service_context_stop_foreground(); }

bindery_caller bindery_calling_identity(void) {
    static char *service, *tenant;
    free(service);
    free(tenant);
    bindery_service_types_caller_t caller;
    bindery_service_context_calling_identity(&caller);
    service = caller.service.is_some ? bindery__copy(caller.service.val.ptr, caller.service.val.len) : NULL;
    tenant = bindery__copy(caller.tenant.ptr, caller.tenant.len);
    bindery_service_types_caller_free(&caller);
    return (bindery_caller){service, tenant};
}

bool bindery_add_service(const char *name, bindery_binder binder) {
    if (!bindery__expect_binder(binder)) return false;
    wit_string_t view = bindery__view(name);
    bindery_service_types_error_t error;
    return bindery_service_registry_add_service(&view, binder, &error) || bindery_take_error(&error);
}

bool bindery_get_service(const char *name, bindery_binder *binder) {
    wit_string_t view = bindery__view(name);
    bindery_service_types_error_t error;
    return bindery_service_registry_get_service(&view, binder, &error) || bindery_take_error(&error);
}
