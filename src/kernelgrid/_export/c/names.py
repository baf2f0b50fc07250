"""The names that an exported function may have. A test checks these lists against the headers."""

import re
import warnings

_KEYWORDS = """
alignas alignof and and_eq asm auto bitand bitor bool break case catch char class compl concept
const const_cast consteval constexpr constinit continue decltype default delete do double
dynamic_cast else enum explicit export extern false float for friend goto if inline int long main
mutable namespace new noexcept not not_eq nullptr operator or or_eq private protected public
register reinterpret_cast requires restrict return short signed sizeof static static_assert
static_cast std struct switch template this thread_local throw true try typedef typeid typename
typeof union unsigned using virtual void volatile wchar_t while xor xor_eq
"""
_MATHEMATICS = """
a?(sin|cos|tan)h? atan2 c(abs|arg|exp|imag|log|pow|proj|real|sin|cos|tan|sqrt) cbrt ceil conj
copysign drem erfc? exp(2|10|m1)? fabs fdim finite floor fma(x)? fmin fmod frexp [lt]?gamma hypot
i?logb is(finite|inf|nan|normal) [jy][01n] ldexp log(10|1p|2)? l{0,2}(rint|round) modf nan
nearbyint next(after|toward) pow remainder remquo scalb(l?n)? significand sincos sqrt trunc
"""
_LIBRARY = """
abort abs assert clock close complex div errno exit features free getc index limits link linux
malloc math memcpy memset NAN INFINITY open printf putc puts raise rand random read remove rename
signal signbit sleep stdio stdlib string system time unix wait write
"""
_MATH_HEADER = """
FP_(ILOGB(0|NAN)|INFINITE|NAN|(SUB)?NORMAL|ZERO) HUGE_VAL[FL]? MATH_ERR(EXCEPT|NO)
M_([12]_PI|2_SQRTPI|E|LN(2|10)|LOG(2|10)E|PI(_[24])?|SQRT(1_)?2) (double|float)_t fpclassify
is(greater|less)(equal)? islessgreater isunordered lgamma[fl]?_r math_errhandling signgam
"""
_NEWER_MATHEMATICS = r"""
canonicalize f(max|min)(imum(_mag)?(_num)?|mag) u?fromfpx? llogb next(up|down) roundeven
(get|set)payload(sig)? totalorder(mag)? (f|d|f\d+x?)(add|sub|mul|div|fma|sqrt) a?(sin|cos|tan)pi
atan2pi exp(2|10)m1 log(2|10)?p1 compoundn pow[nr] rootn rsqrt
"""
_NEWER_HEADERS = r"""
FP_(INT_|LLOGB)\w+ HUGE_VAL_\w+ M_\w+(f|l|f\d+x?) MAXFLOAT SNAN\w* lgammaf\d+x?_r
is(canonical|eqsig|signaling|subnormal|zero) \w+_t u_?(char|short|int|long) NULL RAND_MAX MB_CUR_MAX
EXIT_(FAILURE|SUCCESS) (BIG|LITTLE|PDP)_ENDIAN BYTE_ORDER FD_\w+ NFDBITS fd_(set|mask) p?select
W(IF)?(CONTINUED|EXITED|SIGNALED|STOPPED) W(EXITSTATUS|NOHANG|NOWAIT|STOPSIG|TERMSIG|UNTRACED)
(aligned_|c|re|v)alloc alloca reallocarray posix_(memalign|openpt) (at|on_|quick_|at_quick_)exit
ato(f|i|l|ll) strto(d|f|ld|u?ll?|u?q|f\d+x?)(_l)? strfrom(d|f|l|f\d+x?) a64l l64a q?[efg]cvt(_r)?
arc4random\w* ([dejlmns]rand|seed|lcong)48(_r)? s?rand(om)?(_r)? (init|set)state(_r)? bsearch
qsort(_r)? ll?(abs|div) (clear|get|put|set|unset|secure_get)env mb(len|stowcs|towc) wc(stombs|tomb)
mk(d|o?s)?temps?(64)? realpath canonicalize_file_name get(loadavg|pt|subopt) (grant|unlock)pt
ptsname(_r)? rpmatch hto[bl]e\d+ [bl]e\d+toh
"""


def _any_of(words: str, ending: str = "") -> str:
    return "|".join(word + ending for word in words.split())


_TAKEN = "|".join(
    [_any_of(_KEYWORDS + _LIBRARY + _MATH_HEADER), _any_of(_MATHEMATICS, "[fl]?"), "(?i:kg(_.*)?)"]
)
"""Names that C, its library, the keywords of C++ or the runtime use."""
_TAKEN_IN_CPP = "|".join(
    [_any_of(_NEWER_HEADERS), _any_of(_MATHEMATICS + _NEWER_MATHEMATICS, r"(f|l|f\d+x?)?")]
)
"""Further names that `math.h` declares in C++, and some of them in C23."""


def function_name(stem: str) -> str:
    """The name of the function in a file of this name, less its suffix."""
    name = re.sub(r"[-. ]", "_", stem)
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name) or re.fullmatch(_TAKEN, name):
        raise ValueError(
            f"the C function is named after the file, and cannot be called {name!r}. Start with a "
            "letter, use only ASCII letters, digits and _, and avoid the names that C has taken. "
            "A name such as my_model.c would do."
        )
    return name


def warn_of_clash(name: str) -> None:
    if re.fullmatch(_TAKEN_IN_CPP, name):
        warnings.warn(
            f"the function {name!r} compiles as C17, but the headers of C++ or of C23 may have "
            f"taken that name. For those, export to a file such as {name}_model.c.",
            RuntimeWarning,
            stacklevel=5,
        )
