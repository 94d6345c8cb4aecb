/* Instantiate the kernels in both precisions for one PATH, TARGET and vector size in BYTES. */

#define JOIN_(name, path, type) name##_##path##_##type
#define JOIN(name, path, type) JOIN_(name, path, type)
#define NAME(name) JOIN(name, PATH, REAL)

#define REAL float
#define LANE_INT int32_t
#define LANES (BYTES ? BYTES / 4 : 1)
#include "simd_kernel.h"

#define REAL double
#define LANE_INT int64_t
#define LANES (BYTES ? BYTES / 8 : 1)
#include "simd_kernel.h"

#include "simd_decay.h"

#define ALL(type) {workspace, JOIN(sketch, PATH, type), JOIN(product, PATH, type), \
    JOIN(sum_squares, PATH, type), JOIN(add_squares, PATH, type), JOIN(decay, PATH, double)}
static const simd_kernels JOIN(kernels, PATH, both)[] = {ALL(float), ALL(double)};

#undef BYTES
#undef TARGET
#undef PATH
