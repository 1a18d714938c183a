#!/bin/sh
# One workload gives the same counts in the shapes that servers log it in, or a message that names an
# option.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"
requires awk gzip

# write FILE FORMAT: a line for each request. In the format @u is its target, @p and @q its path and
# query, @s its size and @n its number.
write() {
    FORMAT=$2 awk 'BEGIN {
        count = split("/a?x=1 /a?x=2 /a?x=1 /b /a?x=2 /b /a?x=1 /c /a?x=1 /b /c /a?x=2", targets, " ")
        for (n = 1; n <= count; n++) {
            line = ENVIRON["FORMAT"]
            query = split(targets[n], parts, "?") == 2 ? parts[2] : "-"
            gsub(/@u/, targets[n], line); gsub(/@p/, parts[1], line); gsub(/@q/, query, line)
            gsub(/@s/, query == "-" ? 700 : 1100, line); gsub(/@n/, n + 9, line); gsub(/@t/, "\t", line)
            print line
        }
    }' >>"$1"
}
counts() { prints 'lru,10,12,8' run --csv "$@" 10; }
weighs() { prints 'lru,1000,12,1' run --csv --bytes "$@" 1000; }
reads() { counts "$@" && weighs "$@"; }

clock='[01/Jan/2026:10:00:@n +0000]'
combined="192.0.2.@n - - $clock \"GET @u HTTP/1.1\" 200 @s \"-\" \"Agent (a, b) 1.0\""
write plain "$combined"
reads plain

# Logs that name their fields.
printf '#Version: 1.0\n#Fields: date time cs-uri-stem cs-uri-query cs(User-Agent) cs-bytes sc-bytes\n' >iis
write iis '2026-01-01 10:00:@n @p @q "Agent 1.0" 9 @s'
printf '#Version: 1.0\n#Fields: time sc-bytes cs(Host) cs-uri-stem cs-uri-query\n' >cloudfront
write cloudfront '10:00:@n@t@s@tcdn.example@t@p@t@q'
printf '#separator \\x09\n#fields\tts\turi\trequest_body_len\tresponse_body_len\n#types\ttime\n' >zeek
write zeek '17000000@n.5@t@u@t0@t@s'
printf '1700000099.5\t-\t0\t0\n#close\t2026-01-01\n' >>zeek
for log in iis cloudfront zeek; do reads $log; done
cat iis cloudfront >restarted
prints 'lru,10,24,20' run --csv restarted 10
printf '2026-01-01 10:01:00 /cu' >>iis
reads iis

# A quoted request among other fields.
write iso '192.0.2.@n - - 2026-01-01T10:00:@n+00:00 "GET @u HTTP/2.0" 200 @s "-" "Agent"'
write vhost "www.example:443 $combined"
write barred "192.0.2.@n|$clock|\"GET @u HTTP/1.1\"|200|@s"
for log in iso vhost barred; do reads $log; done
write haproxy 'Jan  1 10:00:@n lb haproxy[7]: 192.0.2.1:@n [01/Jan/2026:10:00:@n.1] web app/s1 0/0/1/2/3 200 @s - - ---- 1/1/0/0/0 0/0 "GET @u HTTP/1.1"'
write envoy '[2026-01-01T10:00:@n.000Z] "GET @u HTTP/1.1" 200 - 0 @s 3 2 "-" "Agent"'
write balancer 'https 2026-01-01T10:00:@nZ app/lb 192.0.2.1:@n 192.0.2.2:80 0.0 0.1 0.0 200 200 34 @s "GET https://www.example:443@u HTTP/1.1" "Agent" - -'
write lengths "192.0.2.@n - - $clock \"GET @u HTTP/1.1\" 200 34 @s"
write swapped "$clock \"Agent 1.0\" \"GET @u HTTP/1.1\" @s 200"
for case in haproxy:before6 envoy:after4 balancer:before1 lengths:after3 swapped:after1; do
    counts "${case%:*}"
    refuses --size run --bytes "${case%:*}"
    grep -q "${case#*:}.* 1100" log || fail "the size is not shown: $(cat log)"
    weighs --size "${case#*:}" "${case%:*}"
done
write dashes "192.0.2.@n - - $clock \"GET @u HTTP/1.1\" 200 -"
counts dashes
refuses --size run --bytes dashes
counts --key 5 iso
write unquoted '192.0.2.@n GET @u HTTP/1.1 200 @s'
write unknown 'Jan  1 10:00:@n host program[7]: fetched @u'
for log in unquoted unknown; do refuses --key run $log; done

write hosts "blog.example:443 $combined"
cat vhost >>hosts
refuses 'host+path' run hosts
prints 'lru,10,24,16' run --csv --key host+path hosts 10
prints 'lru,10,24,20' run --csv --key path hosts 10
refuses "'host' has no values" run --key host+path plain

# A log inside another, among the server's other output.
error='2026/01/01 10:00:00 [error] 7#7: *1 open() failed, client: 192.0.2.1, request: "GET /z HTTP/1.1", host: "a"'
# wrap FILE: into a file for each kind of wrapper
wrap() {
    { echo 'starting up' && echo "$error" && cat "$1"; } >noisy
    sed 's/[\\"]/\\&/g; s/=/\\u003d/; s/.*/{"log":"&\\n","stream":"stdout","time":"2026-01-01T10:00:00Z"}/' noisy >docker
    sed 's/^/web-1  | 2026-01-01T10:00:00.5Z /' noisy >compose
    sed 's/^/2026-01-01T10:00:00.5Z stdout F /; 5s/ F \(.\{20\}\)/ P \1\n2026-01-01T10:00:00.5Z stdout F /' noisy >cri
    sed 's/^/Jan  1 10:00:00 host nginx[7]: /' noisy >syslog
    sed 's/^/<190>1 2026-01-01T10:00:00Z host nginx 7 - - /' noisy >rfc5424
    for log in docker compose cri syslog rfc5424; do reads $log; done
}
wrap plain
sed -n '$s/: \(.*\)/: message repeated 3 times: [ \1]/p' syslog | cat syslog - >repeated
prints 'lru,10,15,11' run --csv repeated 10

# A response that does not tell its object's size.
for first in '304 0' '304 180' '200 -' '200 0'; do
    sed "1s/200 1100/$first/" plain >sizeless
    weighs sizeless
    prints 'lru,9000,12,7' run --csv --bytes sizeless 9000
done

# Several files, a delimiter, and a key of several columns.
head -n 5 plain >first
tail -n +6 iso >1k.log
: >rotated
counts first rotated 1k.log
prints 'lru,1000,5,2' run --csv first 1k
refuses "cannot open 'absent.log'" run first absent.log
{ echo OK && echo '1700000000.1 [0 192.0.2.1:4] "PING"'; } >monitor
write monitor '17000000@n.1 [0 192.0.2.1:4] "SET" "@u" "{\"a\": \"b c\"}"'
counts --delimiter space --key 5 monitor
write colons '@n:@p:@q:@s'
counts --delimiter : --key 2+3 colons
weighs --delimiter : --key 2+3 --size 4 colons
printf 'where\twhat\n' >tabbed
write tabbed '@p@t@q'
counts --delimiter tab --key WHERE+what tabbed
refuses 'bad delimiter' run --delimiter ab colons
refuses "'9' is not one of its columns" run --delimiter : --key 2+9 colons

case $FEATURES in
*HAVE_ZLIB*)
    { gzip <first && head -c 700 /dev/zero && tail -n +6 plain | gzip && head -c 70000 /dev/zero; } >padded.gz
    reads padded.gz
    ;;
esac

case $FEATURES in *HAVE_JANSSON*) ;; *) exit 0 ;; esac
echo '{"msg":"using config","file":"/etc/server.conf","size":1}' >caddy
write caddy '{"request":{"method":"GET","uri":"@u","headers":{"Key":"k","size":5}},"size":@s,"status":200}'
echo '{"msg":"shutting down"}' >>caddy
reads caddy
wrap caddy
{ cat caddy && echo '{"request":{"uri":"/}"},}'; } >comma
refuses 'line 15: expected one JSON object' run comma
printf '{"request":{"method":"GE' >>caddy
reads caddy
write escapes "$(printf '{"request_uri":"@u","uri":"/index.php","status":000,"time":-,"agent":"\\x22\351\\ud800","body_bytes_sent":"@s"}')"
echo '{"request_uri":"","uri":"","status":400,"body_bytes_sent":"0"}' >>escapes
write lines '{"request":"GET @u HTTP/1.@n","bytes":@s}'
printf '%s\n' '{"request":"\x16\x03","bytes":0}' >>lines
echo '{"msg":"serving","path":"/srv"}' >query
write query '{"path":"@p","args":"@q","status":200,"bytes":@s}'
write nested '{"ClientRequestURI":"@u","Cookies":{"key":"k"},"EdgeResponseBytes":@s}'
write vague '{"request":"@p","query":"@q","cookie":"a=@n","status":200,"size":@s}'
for log in escapes lines query nested vague; do reads $log; done
write parts '{"path":"@p","query":{"x":"@q"}}'
write cookies '{"where":"@u","cookies":{"key":"k"}}'
write secret '{"key":"secret","uri":"@u"}'
write numbered '{"id":@n,"where":"@u"}'
write source '{"file":"main.go:7","where":"@u"}'
write unnamed '{"path":"@p","p":"@q"}'
write shipped '{"path":"/var/log/access.log","message":"- - [@n] \"GET @u HTTP/1.1\" 200 @s"}'
for log in parts cookies secret numbered source unnamed shipped; do refuses --key run $log; done
counts --key path+query.x parts

# A name that fits several members goes to the request's own, and what is suggested is right.
# two_hosts FORMAT: the workload for each of two hosts, which the format has as @h.
two_hosts() {
    echo '{"msg":"starting","host":"web1","path":"/etc/server.conf"}' >hosts
    for host in shop blog; do write hosts "$(echo "$1" | sed "s/@h/$host.example/")"; done
    refuses 'several hosts' run hosts
    if grep -q starting log; then fail "the banner is shown: $(cat log)"; fi
    apart=$(sed -n 's/^Give --key \([^ ]*\) .*/\1/p' log)
    together=$(sed -n 's/.* or --key \([^ ]*\) .*/\1/p' log)
    prints 'lru,10,24,16' run --csv --key "$apart" hosts 10
    prints 'lru,10,24,20' run --csv --key "$together" hosts 10
}
for format in '{"RequestHost":"@h","RequestPath":"@u","ServiceURL":{"Host":"10.0.0.@n","Path":""}}' \
    '{"host":"web1","request":{"host":"@h","uri":"@u"},"upstream":{"path":"/@n"}}' \
    '{"req":{"url":"@u","headers":{"host":"@h"}}}' '{"url":{"domain":"@h","path":"@u"}}'; do
    two_hosts "$format"
    prints 'lru,10,24,16' run --csv --key host+path hosts 10
done
two_hosts '{"vhost":"@h","uri":"@p","args":"@q","status":200}'
write twins '{"old":{"name":"@p"},"new":{"name":"@u"},"spare":{"name":"","path":""}}'
refuses "'name' fits several columns" run --key name twins
refuses "'path' has no values" run --key old.name+path twins
write one-filled '{"old":{"name":""},"new":{"name":"@u"}}'
counts --key name one-filled

# A member that is no string or number is named as the cause.
write odd '{"time":@n,"blocks":[1,@n],"user":{"ok":true}}'
refuses "'blocks' is an array" run odd
refuses "'blocks' is an array" run --key blocks odd
refuses "'user' is an object" run --key user odd
refuses "'user.ok' is true or false" run --key time --size ok odd
write some-arrays '{"key":"@u"}'
echo '{"key":["/b","/c"]}' >>some-arrays
refuses 'line 13: the key, in column 1 (key), is an array' run some-arrays

write python '{"key": "NaN@u", "size": @s, "ratio": NaN, "range": [-Infinity, Infinity]}'
reads python
grep -qF 'first key: NaN/a' log || fail "a string was changed: $(cat log)"
