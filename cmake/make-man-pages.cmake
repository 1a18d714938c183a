# Writes the manual pages into man3/ under the current directory, from the headers' comments.
# Doxygen makes the overviews and the structs' pages, and doxygen2man a page for each function.
# usage: cmake -DINCLUDE=dir -DVERSION=1.0.0 -DDOXYGEN=program -DDOXYGEN2MAN=program -P this-file
function(run)
    execute_process(COMMAND ${ARGN} RESULT_VARIABLE result OUTPUT_QUIET)
    if(NOT result EQUAL 0)
        message(FATAL_ERROR "${ARGN}: ${result}")
    endif()
endfunction()

file(REMOVE_RECURSE man3 functions)
file(MAKE_DIRECTORY functions)
file(WRITE Doxyfile "
PROJECT_NAME = telru
PROJECT_NUMBER = ${VERSION}
INPUT = \"${INCLUDE}/telru\"
FILE_PATTERNS = *.h
STRIP_FROM_PATH = \"${INCLUDE}\"
STRIP_FROM_INC_PATH = \"${INCLUDE}\"
FULL_PATH_NAMES = NO
SHOW_INCLUDE_FILES = NO
OPTIMIZE_OUTPUT_FOR_C = YES
JAVADOC_AUTOBRIEF = YES
TYPEDEF_HIDES_STRUCT = YES
SORT_MEMBER_DOCS = NO
MACRO_EXPANSION = YES
PREDEFINED = TELRU_API= TELRU_DOXYGEN
EXCLUDE_SYMBOLS = TELRU_API
GENERATE_HTML = NO
GENERATE_LATEX = NO
GENERATE_XML = YES
GENERATE_MAN = YES
MAN_OUTPUT = .
QUIET = YES
WARN_NO_PARAMDOC = YES
WARN_AS_ERROR = YES
")
run("${DOXYGEN}" Doxyfile)
file(RENAME man3/telru.h.3 man3/telru.3)
foreach(header collection intrusive shm typed)
    file(RENAME man3/${header}.h.3 man3/telru_${header}.3)
endforeach()

string(TIMESTAMP date "%Y-%m-%d" UTC)
foreach(header telru collection intrusive shm)
    run("${DOXYGEN2MAN}" -m -p "telru ${VERSION}" -H "Library Functions Manual" -D ${date}
        -i telru/ -d xml -o functions ${header}_8h.xml)
endforeach()

# doxygen2man cuts the structs' comments short, lists every function under each, and writes its own
# copyright line. Those sections give way to references to the full pages.
file(GLOB pages RELATIVE "${CMAKE_CURRENT_BINARY_DIR}/functions" functions/*.3)
foreach(page IN LISTS pages)
    file(READ functions/${page} text)
    string(REGEX MATCHALL "\nstruct telru_[a-z_]+" see_also "${text}")
    list(TRANSFORM see_also REPLACE "\nstruct " "")
    if(page MATCHES "^(telru_collection|telru_shm)")
        list(PREPEND see_also ${CMAKE_MATCH_1})
    elseif(page STREQUAL telru_hash_bytes.3)
        list(PREPEND see_also telru_intrusive)
    endif()
    list(PREPEND see_also telru)
    list(JOIN see_also " (3),\n.BR " see_also)
    string(REGEX REPLACE "\\.SH \"?SEE ALSO.*" ".SH SEE ALSO\n.BR ${see_also} (3)\n" text "${text}")
    string(REGEX REPLACE "\\.SH STRUCTURES.*(\\.SH RETURN VALUE)" "\\1" text "${text}")
    string(REGEX REPLACE "\\.SH STRUCTURES.*(\\.SH SEE ALSO)" "\\1" text "${text}")
    # A comment of one sentence leaves the description empty, so that sentence stands there too.
    string(REGEX REPLACE "(\\.SH NAME\n[a-z_]+ .- ([^\n]*).*\\.SH DESCRIPTION\n)(\\.RE\n)?\\.SH "
           "\\1\\2\n.SH " text "${text}")
    file(WRITE man3/${page} "${text}")
endforeach()
