/* Stands in for the compiler's header, on a CPU without these instructions. */
#define SIMDE_NO_NATIVE
#define SIMDE_NO_INLINE
#define SIMDE_ENABLE_NATIVE_ALIASES
#include <simde/x86/avx512.h>

/* Debian 12's SIMDe lacks these. */
#define __mmask16 simde__mmask16
#define __mmask32 simde__mmask32
#undef _mm512_cvtps_epi32
#define _mm512_cvtps_epi32 convert_by_halves
static __m512i convert_by_halves(__m512 x) {
  __m256 from[2];
  __m256i to[2];
  __m512i whole;
  memcpy(from, &x, sizeof x);
  for (int i = 0; i < 2; i++) to[i] = _mm256_cvtps_epi32(from[i]);
  memcpy(&whole, to, sizeof whole);
  return whole;
}
#ifndef _mm512_cmpeq_epi16_mask
#define _mm512_cmpeq_epi16_mask(a, b) \
  (_mm512_cmpge_epi16_mask(a, b) & _mm512_cmple_epi16_mask(a, b))
#endif
#ifndef _mm512_cmplt_epu16_mask
#define _mm512_cmplt_epu16_mask(a, b) (~_mm512_cmpge_epu16_mask(a, b))
#endif
