# julia regress.jl LIBRARY
#
# The same as regress.py. Julia's matrices go by columns, so each channel is a column here.
const library = ARGS[1]

noise, bx, by = (randn(ComplexF64, 2000) for _ in 1:3)
ex = (2 + 1im) * bx - 3by + 0.01noise
ex[1:10:end] .+= 100
rows = ComplexF32.([ex bx by])
coefficients = zeros(ComplexF64, 2)
status = @ccall library.mtsift_regress(
    rows::Ptr{ComplexF32}, 1::Cint, 2::Cint, 0::Cint, length(ex)::Int64, C_NULL::Ptr{Int32},
    0::Cint, coefficients::Ptr{ComplexF64}, C_NULL::Ptr{ComplexF64})::Cint
status == 0 || error(unsafe_string(@ccall library.mtsift_last_error()::Cstring))
println(join(reinterpret(Float64, coefficients), " "))
