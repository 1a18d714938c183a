# Gives the library's private names a prefix, and undefines its macros at the end, so that a program
# can include telru.c beside any other code. It relies on the layout that clang-format gives.

function note(name) {
    if (name != "" && name !~ /^(telru_|TELRU_|HASH_|IF_HASH_|_)/) private[name] = 1
}

# The last name before the first match of `end`.
function name_before(text, end) {
    if (match(text, end)) text = substr(text, 1, RSTART - 1)
    return match(text, /[A-Za-z_][A-Za-z_0-9]*$/) ? substr(text, RSTART) : ""
}

function note_constants(text,    parts, count, i) {
    gsub(/\/\*.*/, "", text)
    sub(/.*\{/, "", text)
    count = split(text, parts, ",")
    for (i = 1; i <= count; i++)
        if (match(parts[i], /^ *[A-Z][A-Z_0-9]*/)) note(name_before(substr(parts[i], 1, RLENGTH), "@"))
}

# Comments, strings and the names of headers are left as they are.
function rename(text,    out, token) {
    if (text ~ /^#include/) return text
    for (out = ""; text != ""; text = substr(text, RLENGTH + 1)) {
        if (in_comment) {
            in_comment = !match(text, /\*\//)
            RLENGTH = in_comment ? length(text) : RSTART + 1
        } else if (match(text, /^\/\*/)) {
            in_comment = 1
        } else if (!match(text, /^("([^"\\]|\\.)*"|[A-Za-z_0-9]+)/)) {
            RLENGTH = 1
        } else if ((token = substr(text, 1, RLENGTH)) in private) {
            out = out prefix_of(token)
        }
        out = out substr(text, 1, RLENGTH)
    }
    return out
}

function prefix_of(name) {
    return name ~ /^[A-Z]/ ? "TELRU__" : "telru__"
}

{ lines[NR] = $0 }
/^#define / { name = name_before($2, "[(]"); note(name); if (name in private) macros[++macro_count] = name }
# A function's name may be on the line after its type, and a table's after the end of its struct.
awaits_name || /^static |^\} .* =/ { awaits_name = $0 !~ /[(=;{]/; if (!awaits_name) note(name_before($0, "[(]|[[]| =")) }
/^(typedef )?struct [a-z_]+ \{/ { note(name_before($0, " [{]")) }
/^typedef .*\(\*/ { note(name_before($0, "[)]")) }
/^(typedef [^(]*|\}) \*?[a-z_]+;/ { note(name_before($0, ";( *[/][*].*)?$")) }
/^ *(typedef )?enum \{/ { in_enum = 1 }
in_enum { note_constants($0); in_enum = $0 !~ /\}/ }

END {
    for (i = 1; i <= NR; i++) print rename(lines[i])
    print ""
    for (i = 1; i <= macro_count; i++)
        if (!undefined[macros[i]]++) print "#undef " prefix_of(macros[i]) macros[i]
}
