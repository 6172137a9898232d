// Adds the number of words to a text.

#include <ctype.h>

#include "bindery.h"

enum { LONG_TEXT = 12 };

void exports_acme_pipeline_stage_describe(exports_acme_pipeline_stage_description_t *description) {
    wit_string_dup(&description->summary, "counts words, in C");
    description->order = 60;
}

bool exports_acme_pipeline_stage_process(wit_string_t *text, wit_string_t *processed, wit_string_t *) {
    unsigned words = 0;
    for (size_t i = 0; i < text->len; i++) {
        words += !isspace(text->ptr[i]) && (i == 0 || isspace(text->ptr[i - 1]));
    }
    if (words > LONG_TEXT) {
        wit_string_t remark;
        wit_string_set(&remark, "that is a long one");
        acme_pipeline_host_note(&remark);
    }
    *processed = bindery_string_printf("%.*s (%u words)", (int)text->len, text->ptr, words);
    wit_string_free(text);
    return true;
}
