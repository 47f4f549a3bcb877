/* Stands in for the compiler's header, on a CPU without these instructions. */
#define SIMDE_NO_NATIVE
#define SIMDE_NO_INLINE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/arm/neon.h>

/* Debian 12's SIMDe lacks this. */
#undef vcvtnq_s32_f32
#define vcvtnq_s32_f32(x) vcvtq_s32_f32(vrndnq_f32(x))
