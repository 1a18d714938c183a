# Prints the second ABI description, with each struct that can grow cut to its size in the first.
# Fields are split at single quotes.
BEGIN { OFS = FS }
/<class-decl .* size-in-bits=/ { name = $2 }
NR == FNR {
    if (/<class-decl .* size-in-bits=/) size[name] = $4
    if (/<var-decl name='struct_size'/) grows[name] = 1
    next
}
/<class-decl .* size-in-bits=/ && name in grows && $4 + 0 > size[name] + 0 { $4 = size[name] }
/<data-member / { cutting = name in grows && $4 + 0 >= size[name] + 0 }
!cutting { print }
/<\/data-member>/ { cutting = 0 }
