/* What the commands share: their errors, their options and reading audio. */
#ifndef THINWIRE_COMMAND_H
#define THINWIRE_COMMAND_H

#include "thinwire.h"

enum { BAD_USAGE = 2 };

/* The command's name, which begins each line on standard error. */
extern const char PROGRAM[];

void warning(const char *text);
void fail(int status, const char *format, ...);

/* If the next arguments are `name X` or `name=X`, these take X and step on to the last of them. */
const char *read_text(char ***arguments, const char *name, const char *kind);
bool read_number(char ***arguments, const char *name, int *value);

/* Gives a handset all of standard input, and finishes. */
void encode_input(thinwire_handset *handset);

#endif
