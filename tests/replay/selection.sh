#!/bin/sh
# Cache traces: --where and --count, the stops that ask for them, and the logs that need neither.
. "$(dirname "$0")/../support/common.sh"
use_program "$@"
requires awk

# write HEADER ROW [MISS]: 60 requests for 12 keys, each of which has 3 offsets. MISS follows the first
# request for each key. @k is the key's number, @o the offset, @n the request's number, @c a count
# from 1 to 3 and @t a tab. Either of the others may be empty.
write() {
    HEADER=$1 ROW=$2 MISS=${3-} awk '
    function put(line) {
        gsub(/@k/, n * 5 % 12 + 1, line); gsub(/@o/, int(n / 12) % 3 * 4096, line)
        gsub(/@n/, 1700000000 + n, line); gsub(/@c/, n % 3 + 1, line); gsub(/@t/, "\t", line)
        if (line != "") print line
    }
    BEGIN {
        put(ENVIRON["HEADER"])
        for (n = 0; n < 60; n++) { put(ENVIRON["ROW"]); if (n < 12) put(ENVIRON["MISS"]) }
    }' >trace
}
# counts REQUESTS,HITS [OPTION...]
counts() {
    expected=$1
    shift
    quietly run --csv "$@" trace 1000
    grep -q "^lru,1000,$expected.\\?$" log || fail "not $expected with '$*': $(head -n 3 trace && cat log)"
}
# stops TEXT [OPTION...]
stops() {
    message=$1
    shift
    refuses "$message" run "$@" trace 1000
}

# The store that follows a miss is not counted as a hit.
for pair in get,set GET,SET gets,add GET_LEASE,SET_LEASE get,put GET,PUT READ,UPDATE get,delete \
    REST.GET.OBJECT,REST.PUT.OBJECT; do
    lookup=${pair%,*} store=${pair#*,}
    write time,op,key "@n,$lookup,k@k" "@n,$store,k@k"
    stops "line 3: column 2 (op) has both '$lookup' and '$store'"
    stops "--where 2=$lookup" --key key
    counts 60,48 --where "op=$lookup"
    counts 72,60 --where "2=$pair"
done
write '' '@n,k@k,20,0,7,get,0' '@n,k@k,20,900,7,set,60'
stops '--where 6=get' --key 2
counts 60,48 --key 2 --where 6=GET
grep -qF 'left out:  12 of the lines' log || fail "the count: $(cat log)"
counts 72,48 --key 2+6
write '' '@n REST.GET.OBJECT k@k 900 0 899' '@n REST.PUT.OBJECT k@k 900'
stops '--where 2=REST.GET.OBJECT' --key 3
counts 60,48 --key 3 --where 2=rest.get.object
write method,url get,/p@k set,/p@k
stops --where
write op,key get,/p@k put,/p@k
stops --where
write op,key get,k@k
awk 'BEGIN { for (n = 0; n < 1000; n++) print "get,k1"; print "set,k1" }' >>trace
stops 'line 1062: column 1 (op)'

# Reads and writes of blocks, and the methods of HTTP, are all requests.
for pair in R,W Read,Write load,store 28,2a; do
    write time,op,lba,count "@n,${pair%,*},@k,8" "@n,${pair#*,},@k,16"
    counts 72,60
done
for method in PUT DELETE; do
    write time,method,key '@n,GET,k@k' "@n,$method,k@k"
    counts 72,60
    write time,action,url,status,hits '@n,get,p@k,200,@c' "@n,$(echo $method | tr '[:upper:]' '[:lower:]'),p@k,200,@c"
    counts 72,60
    write '' '@n GET v2/p@k 200' "@n $method v2/p@k 200"
    counts 72,60 --key 3
    write '' 'c@k,GET,https://a.example/' "c@k,$method,https://a.example/"
    counts 72,60 --key 1
    write '' 'a - - [03/Mar/2024:10:00:00 +0000] "GET /p@k HTTP/1.1" 200 9' \
        "a - - [03/Mar/2024:10:00:00 +0000] \"$method /p@k HTTP/1.1\" 201 9"
    counts 72,60
    counts 60,48 --where method=get
done
write method,url,status GET,/p@k,200 UPDATE,/p@k,200
counts 72,60
write '' get set
counts 72,70

# Every --where must hold. A line that is left out needs neither a key nor a size.
write op,key,size,zone 'get,k@k,5,@c' 'stats,,none,1'
counts 40,32 --bytes --where 'op = head, GET' --where=zone=1,3
write '' k@k
counts 10,8 --where 1=k1,k2
write '' 'get k@k' 'set k@k'
counts 60,48 --key line --where 1=get
stops 'no line that passes --where' --key 2 --where 1=ge
printf 'set k1\n' >stores
counts 60,48 --key 2 --where 1=get stores

# A count of repeats.
for name in op_count count Repeats; do
    write "key,op,$name" 'k@k,GET,@c' 'k@k,SET,1'
    stops "column 3 ($name) may be a count" --where op=get
    stops '--count 3' --where op=get --key key
    counts 120,108 --where op=get --count "$name"
    counts 60,48 --where op=get --count line
done
cp "$source_dir/tests/samples/logs/operations.trace" trace
counts 6,4 --where op=get --count op_count
write key,op_count k@k,1
counts 60,48
write '' '    @c k@k'
counts 120,108 --count 1
stops --size --count 1 --bytes
write key,n 'k@k,"1,000"' other@k,0
counts 60000,59988 --count n
write key,n k@k,0
stops 'no line that passes --where and --count' --count 2
for count in -1 '' many 1.5 100000001 18446744073709551616; do
    write key,n,ttl k@k,1,60 "k@k,$count,60"
    stops "line 3: the count, in column 2 (n), is '$count'" --count n
done

# The column that --size names is not taken for a count, whatever it is called.
write key,count k@k,@c
counts 60,48 --size count

# Bad arguments.
for filter in op op= =get; do
    stops "bad --where '$filter'" --where "$filter"
done
stops "'kind' is not one of its columns" --where kind=get
grep -qF 'Give --where' log || fail "the advice: $(cat log)"
stops "'4' is not one of its columns" --count 4
grep -qF 'Give --count' log || fail "the advice: $(cat log)"
refuses 'no FILE' run --where op=get
refuses 'no FILE' run --count 2
# shellcheck disable=SC2046
stops 'at most 16 times' $(awk 'BEGIN { for (n = 0; n < 17; n++) print "--where=ttl=60" }')

# An offset or a disk beside the key.
for names in filename,file_offset cacheKey,rangeStart key,start_offset_bytes file,block lba,volume_id; do
    write "$names,size" '@k,@o,512'
    stops "column 2 (${names#*,}) may be part of the key"
    counts 60,24 --key "${names%,*}+${names#*,}"
    counts 60,48 --key 1
    counts 24,12 --where 2=0
done
write cacheKey,rangeStart,offset,utc_offset k@k,-1,@k00,@o
counts 60,48

# An id beside a likelier key.
for table in 'id,http.request.uri @c,v2/@k' 'id,blob_name @c,b@k' 'id,target @c,/p@k' 'id,product @n,p@k'; do
    write "${table% *}" "${table#* }"
    stops --key
    counts 60,48 --key 2
done
write id,offset,size @n,@k,512
stops --key
write time,id,user,obj_type,key_size '@n,@k,u@c,t@c,@c'
counts 60,48
write time,lbn,pid '@n,@n,@c'
counts 60,0

# A header may start with "# ".
for separator in ' ' ',' ', ' @t; do
    write "$(echo '# key time size' | sed "s/\\([a-z]\\) /\\1$separator/g")" "k@k$separator@n${separator}5"
    counts 60,48
    counts 60,48 --key key --size size
    cat trace trace >twice && mv twice trace
    counts 120,108
done
write '# block_id io_offset io_size op_name op_count' '@k @o 512 2 @c'
printf '# made on Monday\n\n' | cat - trace >titled && mv titled trace
counts 120,84 --key block_id+io_offset --count op_count
stops --count --key 1+2
counts 120,108 --delimiter space --key 1 --count op_count
write '# key and size of each request' 'k@k @c 5'
stops --key
write '# block trace' 'R @k' 'W @k'
stops --key

# A separator that the header lacks is not the table's.
for table in 'when,what,kind @n,b@k,text/plain;utf-8' 'when;what;kind @n;b@k;a@tb' 'when@twhat@tkind @n@tb@k@ta;b,c'; do
    write "${table% *}" "${table#* }"
    counts 60,48 --key 2
    printf 'Export\n\n' | cat - trace >titled && mv titled trace
    counts 60,48 --key 2
done
write 'when what kind' '@n b@k a,@c'
counts 60,48 --key 2
write '' 'May 1 @n,k@k,5' 'May 1 @n'
counts 72,12 --key 1

case $FEATURES in *HAVE_JANSSON*) ;; *) exit 0 ;; esac
write '' '{"cache": {"op": "get"}, "key": "k@k", "op_count": @c}' '{"cache": {"op": "set"}, "key": "k@k"}'
stops --where
stops --count --where op=get
counts 120,108 --where cache.op=get --count op_count
write '' '{"op": " get ", "key": "k@k"}' '{"op": null, "key": "k@k"}'
counts 60,48 --where op=get
write '' '{"file": "f@k", "offset": @o}'
stops --key
counts 60,24 --key file+offset
write '' '{"id": @c, "blob_name": "b@k"}'
stops --key
write '' '{"method": "GET", "uri": "/p@k", "offset": @n, "hits": @c}' '{"method": "PUT", "uri": "/p@k"}'
counts 72,60
