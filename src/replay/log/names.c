#include "names.h"

#include <ctype.h>

/* Names are compared in lower case, with everything but letters and digits removed. */
static const char *const NAMES[NAMES_NOTHING] = {
    [NAMES_KEY] = "key keys cachekey objectkey",
    [NAMES_WHOLE_TARGET] = "requesturl requesturi clientrequesturi originalurl csuri",
    [NAMES_PATH] =
        "url uri path requestpath urlpath pathname clientrequestpath csuristem csuripath",
    [NAMES_OBJECT] = "object objectid objid resource file filename filepath",
    [NAMES_VAGUE_KEY] = "id request page pageid item itemid block lba lbn",
    [NAMES_SIZE] =
        ("size bytes sizebytes sizeinbytes objectsize objsize valuesize filesize "
         "bodybytessent responsesize responsebytes responsebodylen downstreamcontentsize"),
    [NAMES_BYTES_SENT] = "bytessent contentlength bodybytes scbytes edgeresponsebytes",
    [NAMES_VAGUE_SIZE] = "length len weight",
    [NAMES_QUERY] = ("query args querystring uriquery urlquery csuriquery rawquery qs requestquery "
                     "clientrequestquery queryparams"),
    [NAMES_HOST] =
        "host vhost httphost requesthost clientrequesthost authority cshost xhostheader domain",
    [NAMES_STATUS] = ("status statuscode scstatus responsecode responsestatus httpstatus "
                      "edgeresponsestatus downstreamstatus"),
    [NAMES_METHOD] = "method requestmethod httpmethod csmethod clientrequestmethod verb",
    [NAMES_PLACE] = ("off rangestart range byterange startbyte blockid blockno blocknumber chunk "
                     "chunkid asu lun disk diskid disknumber volumeid"),
    [NAMES_COUNT] = ("opcount opcnt numops repeat repeats repeatcount repetitions requestcount "
                     "reqcount numrequests nrequests accesscount occurrences multiplicity"),
    [NAMES_VAGUE_COUNT] = "count counts cnt num times freq frequency hits requests accesses ops",
    [NAMES_OTHER] = "time timestamp ts date op operation type ttl latency value client seq"};

static const char REQUEST_NAMES[] = "request req httprequest url";
static const char RESPONSE_NAMES[] = "response res resp httpresponse";
static const char ENVELOPE_NAMES[] =
    "http fields json jsonpayload message data event attributes access nginx";

static bool is_named_in(span name, const char *list)
{
    char word[32];
    size_t length = 0;
    for (size_t i = 0; i < name.len && length < sizeof word; i++) {
        const unsigned char c = (unsigned char)name.at[i];
        if (isalnum(c) || c >= 0x80)
            word[length++] = (char)tolower(c);
    }
    return is_listed((span){word, length}, list);
}

name_meaning meaning_of(span name)
{
    int meaning = 0;
    while (meaning < NAMES_NOTHING && !is_named_in(name, NAMES[meaning]))
        meaning++;
    const bool is_offset = mentions(name, "offset") && !mentions(name, "time tz utc log");
    return is_offset ? NAMES_PLACE : (name_meaning)meaning;
}

span last_part(span name)
{
    while (contains(name, '.'))
        (void)take_until(&name, '.');
    return name;
}

/* A size inside a request object is that of the request's body, so it counts only if its name says
 * that it is the response's. */
name_meaning meaning_of_member(span name)
{
    const span last = last_part(name);
    const name_meaning meaning = meaning_of(last);
    const bool is_size = meaning >= NAMES_SIZE && meaning <= NAMES_VAGUE_SIZE;
    while (name.len != last.len) {
        const span parent = take_until(&name, '.');
        const bool fits_request =
            !is_size || is_named_in(last, "responsesize responsebytes bodybytessent bytessent");
        if (!is_named_in(parent, ENVELOPE_NAMES) &&
            !(meaning == NAMES_HOST && is_named_in(parent, "headers")) &&
            !(fits_request && is_named_in(parent, REQUEST_NAMES)) &&
            !((is_size || meaning == NAMES_STATUS) && is_named_in(parent, RESPONSE_NAMES)))
            return NAMES_NOTHING;
    }
    return meaning;
}

bool is_operation_name(span word)
{
    return word.len != 0 && is_letter(*word.at) &&
           is_named_in(word, "r w l s i m d rd wr ld st read write load store get gets set put add "
                             "del delete insert update lookup hit miss");
}

operation_kind operation_of(span word)
{
    static const char *const words[NO_OPERATION] = {
        [LOOKUP] = ("get read gets getlease gat gats getex mget hget lookup cacheget getobject "
                    "restgetobject"),
        [STORE] = ("set setlease add replace cas append prepend incr decr del remove insert update "
                   "store setex setnx mset hset cacheset cacheput"),
        [STORE_OR_METHOD] = "put delete putobject deleteobject restputobject restdeleteobject"};
    int kind = word.len != 0 && is_letter(*word.at) ? 0 : NO_OPERATION;
    while (kind < NO_OPERATION && !is_named_in(word, words[kind]))
        kind++;
    return (operation_kind)kind;
}

bool mentions(span name, const char *list)
{
    span rest = span_of(list);
    for (span word; (word = take_word(&rest)).len != 0;) {
        for (size_t at = 0; at + word.len <= name.len; at++) {
            if (is_same_but_for_case((span){name.at + at, word.len}, word))
                return true;
        }
    }
    return false;
}

/* A key such as /path or /key is no name. */
bool is_key_name(span name)
{
    return !contains(name, '/') && meaning_of(name) <= NAMES_VAGUE_KEY;
}

bool is_called(span name, span wish)
{
    return is_same_but_for_case(name, wish) ||
           (take_prefix(&name, "#") && is_same_but_for_case(trim(name), wish));
}

bool is_wished_name(const column_wishes *wishes, span name)
{
    if (leading_digits(name) == name.len)
        return false;
    span parts = span_of(wishes->key ? wishes->key : "");
    bool is_wished = (wishes->key && is_called(name, parts)) ||
                     (wishes->size && is_called(name, span_of(wishes->size))) ||
                     (wishes->count && is_called(name, span_of(wishes->count)));
    while (!is_wished && parts.len != 0)
        is_wished = is_called(name, take_until(&parts, '+'));
    for (size_t i = 0; !is_wished && i < wishes->filter_count; i++)
        is_wished = is_called(name, wishes->filters[i].column);
    return is_wished;
}

bool means_line(const char *wish)
{
    return wish && is_same_but_for_case(span_of(wish), span_of("line"));
}

bool asks_for_columns(const column_wishes *wishes)
{
    return wishes->size || wishes->filter_count != 0 || (wishes->key && !means_line(wishes->key)) ||
           (wishes->count && !means_line(wishes->count));
}
