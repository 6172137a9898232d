// Exercises the SDK. Each call sets something up, and `journal` tells what has happened since.

#include "bindery.h"

bindery_handler tour_answer;
void tour_note_intent(const bindery_intent *intent);
