#include "http.h"

static bool is_method(span word)
{
    bool is_capitals = word.len != 0 && *word.at != '-';
    for (size_t i = 0; is_capitals && i < word.len; i++)
        is_capitals = (word.at[i] >= 'A' && word.at[i] <= 'Z') || word.at[i] == '-';
    return is_capitals;
}

bool read_request_line(span text, request_line *request)
{
    request->method = take_word(&text);
    if (!is_method(request->method))
        return false;
    size_t last = text.len;
    while (last != 0 && text.at[last - 1] != ' ')
        last--;
    const span protocol = span_from(text, last);
    request->has_protocol = starts_with(protocol, "HTTP/") || starts_like(protocol, "HTTP9");
    request->target = trim((span){text.at, request->has_protocol ? last : text.len});
    return request->target.len != 0;
}

span target_of(span text)
{
    request_line request;
    const bool may_be_one = text.len != 0 && *text.at >= 'A' && *text.at <= 'Z';
    return may_be_one && read_request_line(text, &request) && request.has_protocol ? request.target
                                                                                   : text;
}

bool quotes_request(span text)
{
    (void)take_until(&text, '"');
    const span quoted = take_until(&text, '"');
    return target_of(quoted).len != quoted.len;
}

/* Looks for name=value. Base64 does not match, since its equals signs all come at the end. */
bool looks_like_query(span text)
{
    const size_t sign = position_of(text, '=');
    return sign != 0 && sign + 1 < text.len && text.at[sign + 1] != '=' && !contains(text, ' ') &&
           !contains((span){text.at, sign}, '/');
}

bool is_usual_method(span word)
{
    return is_listed(word, "GET HEAD POST PUT DELETE OPTIONS PATCH CONNECT");
}
