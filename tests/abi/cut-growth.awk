# Prints the second ABI description without what a later release may change in the first: each struct
# that can grow is cut to its size there, and loses what stands in the bytes that were reserved there.
# Fields are split at single quotes.
BEGIN { OFS = FS }
/<class-decl .* size-in-bits=/ { name = $2 }
NR == FNR {
    if (/<class-decl .* size-in-bits=/) size[name] = $4
    if (/<var-decl name='struct_size'/) grows[name] = 1
    if (/<data-member |<\/class-decl>/) {
        end = /<data-member / ? $4 : size[name]
        for (bit = offset; is_reserved && bit < end + 0; bit += 8) reserved[name, bit] = 1
        offset = end + 0
        is_reserved = 0
    }
    if (/<var-decl name='reserved/) is_reserved = 1
    next
}
/<class-decl .* size-in-bits=/ && name in grows && $4 + 0 > size[name] + 0 { $4 = size[name] }
/<data-member / { cutting = name in grows && ($4 + 0 >= size[name] + 0 || (name, $4 + 0) in reserved) }
!cutting { print }
/<\/data-member>/ { cutting = 0 }
