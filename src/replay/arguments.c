#include "arguments.h"

#include <telru/telru.h>

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

static const char USAGE[] =
    "usage: telru-replay [OPTION...] [FILE... [CAPACITY...]]\n"
    "Replays an access log, and prints each policy's hit ratio at each capacity.\n"
    "\n"
    "A FILE has a key a line, or is a server's log, a table or JSON lines. It may be gzipped or\n"
    "UTF-16; - is standard input. Several are replayed as one. With none, a workload is made up.\n"
    "A CAPACITY is a number of entries, such as 1000, 1,000, 10k or 1.5M.\n"
    "\n"
    "  --bytes          capacities are bytes, as in 64MB or 64MiB; K, M and G are powers of 1024\n"
    "  --key COLUMN     the key's column, by name or by number from 1; `line` is the whole line\n"
    "  --key A+B        several columns together, as in host+path\n"
    "  --delimiter CHAR read a table with this separator, which may be `space` or `tab`\n"
    "  --size COLUMN    the size's column; implies --bytes\n"
    "  --where COLUMN=VALUE[,VALUE...]  replay only the lines that match, as in op=get,gets\n"
    "  --count COLUMN   replay each line as often as this column says; `line` is once each\n"
    "  --prefer-small   with --bytes, the adaptive policy evicts large objects sooner\n"
    "  --csv            print only policy,capacity,requests,hits\n"
    "  --plot FILE.svg  draw hit ratio against capacity\n"
    "  --help, --version\n";

/* Returns what the suffix multiplies by, or 0 if it is not a unit. */
static uint64_t unit_of(span suffix, bool by_bytes)
{
    static const char prefixes[] = "KMGT";
    const size_t power =
        suffix.len != 0
            ? position_of(span_of(prefixes), (char)toupper((unsigned char)*suffix.at)) + 1
            : 0;
    uint64_t unit = 1;
    if (power != 0 && power < sizeof prefixes) {
        suffix = span_from(suffix, 1);
        for (size_t i = 0; i < power; i++)
            unit *= by_bytes ? 1024 : 1000;
    }
    const bool is_bytes = is_same_but_for_case(suffix, span_of("B")) ||
                          (unit != 1 && is_same_but_for_case(suffix, span_of("iB")));
    return suffix.len == 0 || (by_bytes && is_bytes) ? unit : 0;
}

static bool read_capacity(const char *text, bool by_bytes, uint64_t *capacity)
{
    enum { MOST_DECIMALS = 6 };
    const span whole = {text, strspn(text, "0123456789,")};
    span rest = span_of(text + whole.len);
    uint64_t fraction = 0;
    uint64_t scale = 1;
    if (starts_with(rest, ".")) {
        const span decimals = {rest.at + 1, leading_digits(span_from(rest, 1))};
        if (decimals.len > MOST_DECIMALS || !read_number(decimals, false, &fraction))
            return false;
        for (size_t i = 0; i < decimals.len; i++)
            scale *= 10;
        rest = span_from(rest, 1 + decimals.len);
    }
    const uint64_t unit = unit_of(trim(rest), by_bytes);
    const size_t comma = position_of(whole, ',');
    if (unit == 0 || (unit == 1 && scale != 1) ||
        (comma != whole.len && (whole.len - comma) % 4 != 0) ||
        !read_number(whole, false, capacity) || *capacity > (UINT64_MAX - unit + 1) / unit)
        return false;
    *capacity = *capacity * unit + fraction * unit / scale;
    return *capacity != 0 && (by_bytes || *capacity <= SIZE_MAX);
}

static arguments_result refuse(const char *what, const char *argument, const char *advice)
{
    (void)fprintf(stderr, "telru-replay: %s '%s': %s\n", what, printable(span_of(argument)).text,
                  advice);
    return ARGUMENTS_BAD;
}

static arguments_result refuse_operand(const char *text, bool by_bytes)
{
    if (*text != '\0' && !is_digit(*text) && (strchr(text, '.') || strchr(text, '/')))
        return refuse("cannot open", text, strerror(errno));
    return refuse("bad capacity", text,
                  by_bytes ? "give a file, or bytes above zero, such as 65536, 64MB or 1.5GiB"
                           : "give a file, or entries above zero, such as 1000, 10k or 1.5M; for "
                             "bytes, add --bytes");
}

/* Any operand but the first is a capacity if it reads as one. The files move to the front. */
static arguments_result read_operands(arguments *a, char **operands, size_t count)
{
    enum { DEFAULTS = 5 };
    static const char *const defaults[2][DEFAULTS] = {{"10", "100", "1k", "10k", "100k"},
                                                      {"1M", "8M", "64M", "512M", "4G"}};
    const bool by_bytes = a->wishes.by_bytes;
    a->paths = operands;
    a->capacities = calloc(count + DEFAULTS, sizeof *a->capacities);
    if (!a->capacities) {
        perror("telru-replay");
        return ARGUMENTS_BAD;
    }
    for (size_t i = 0; i < count; i++) {
        struct stat facts;
        if (i != 0 && read_capacity(operands[i], by_bytes, &a->capacities[a->capacity_count]))
            a->capacity_count++;
        else if (i == 0 || strcmp(operands[i], "-") == 0 || stat(operands[i], &facts) == 0)
            operands[a->path_count++] = operands[i];
        else
            return refuse_operand(operands[i], by_bytes);
    }
    const bool has_none = a->capacity_count == 0;
    for (; has_none && a->capacity_count < DEFAULTS; a->capacity_count++)
        (void)read_capacity(defaults[by_bytes][a->capacity_count], by_bytes,
                            &a->capacities[a->capacity_count]);
    return ARGUMENTS_READ;
}

/* Returns the delimiter that the text names, or 0 if it cannot be one. */
static char delimiter_of(const char *text)
{
    if (strcmp(text, "space") == 0)
        return ' ';
    if (strcmp(text, "tab") == 0 || strcmp(text, "\\t") == 0)
        return '\t';
    if (text[1] != '\0' || strchr("\"\r\n", *text))
        return '\0';
    return *text;
}

/* Where the value of this option belongs, if it takes one. */
static const char **place_for(arguments *a, span option)
{
    static const char *const names[] = {"--key",   "--size",      "--count",
                                        "--where", "--delimiter", "--plot"};
    const char **const places[] = {&a->wishes.key, &a->wishes.size, &a->wishes.count,
                                   &a->filter,     &a->delimiter,   &a->plot};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (is_same(option, span_of(names[i])))
            return places[i];
    }
    return NULL;
}

static arguments_result add_filter(column_wishes *wishes, const char *text)
{
    span values = span_of(text);
    const span column = trim(take_until(&values, '='));
    if (column.len == 0 || values.len == 0 || wishes->filter_count == MOST_FILTERS)
        return refuse("bad --where", text, "give COLUMN=VALUE, as in op=get, at most 16 times");
    wishes->filters[wishes->filter_count++] = (row_filter){column, values};
    return ARGUMENTS_READ;
}

/* Advances `next` past the option's value. */
static arguments_result read_option(arguments *a, const char *option, char ***next)
{
    const span name = {option, strcspn(option, "=")};
    const char **const place = place_for(a, name);
    if (place) {
        a->file_option = place != &a->plot ? option : a->file_option;
        *place = option[name.len] == '=' ? option + name.len + 1 : **next ? *(*next)++ : "";
        if (**place == '\0')
            return refuse("option", option, "it needs a value");
        return place == &a->filter ? add_filter(&a->wishes, a->filter) : ARGUMENTS_READ;
    }
    if (strcmp(option, "--help") == 0 || strcmp(option, "-h") == 0)
        return fputs(USAGE, stdout) != EOF ? ARGUMENTS_ANSWERED : ARGUMENTS_BAD;
    if (strcmp(option, "--version") == 0)
        return printf("telru-replay %s\n", telru_version()) > 0 ? ARGUMENTS_ANSWERED
                                                                : ARGUMENTS_BAD;
    if (strcmp(option, "--bytes") == 0)
        a->wishes.by_bytes = true;
    else if (strcmp(option, "--prefer-small") == 0)
        a->prefers_small = true;
    else if (strcmp(option, "--csv") == 0)
        a->as_csv = true;
    else
        return refuse("unknown option", option, "see --help");
    return ARGUMENTS_READ;
}

arguments_result read_arguments(arguments *a, int argc, char **argv)
{
    size_t operands = 0; /* operands are moved to the front of argv */
    bool has_options = true;
    *a = (arguments){0};
    for (char **next = argv + (argc != 0); *next;) {
        char *const argument = *next++;
        arguments_result result = ARGUMENTS_READ;
        if (has_options && strcmp(argument, "--") == 0)
            has_options = false;
        else if (has_options && (strncmp(argument, "--", 2) == 0 || strcmp(argument, "-h") == 0))
            result = read_option(a, argument, &next);
        else
            argv[operands++] = argument;
        if (result != ARGUMENTS_READ)
            return result;
    }
    if (a->delimiter && (a->wishes.delimiter = delimiter_of(a->delimiter)) == '\0')
        return refuse("bad delimiter", a->delimiter,
                      "give one character other than a quote, or space or tab");
    a->wishes.by_bytes = a->wishes.by_bytes || a->wishes.size;
    if (a->prefers_small && !a->wishes.by_bytes)
        return refuse("option", "--prefer-small",
                      "it needs --bytes, since it compares the sizes of objects");
    if (a->file_option && operands == 0)
        return refuse("option", a->file_option, "there is no FILE; give - for standard input");
    /* The extension is required, so that a slip such as `--plot access.log` cannot overwrite the
     * log. */
    const char *const extension = a->plot ? strrchr(a->plot, '.') : NULL;
    if (a->plot && !(extension && is_same_but_for_case(span_of(extension), span_of(".svg"))))
        return refuse("bad chart", a->plot, "its name must end in .svg");
    return read_operands(a, argv, operands);
}
