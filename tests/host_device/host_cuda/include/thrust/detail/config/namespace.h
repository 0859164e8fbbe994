// CuPy's complex numbers need only these two macros of Thrust.
#define THRUST_NAMESPACE_BEGIN namespace thrust {
#define THRUST_NAMESPACE_END }
