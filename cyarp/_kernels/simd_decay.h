/* exp(min(x, 0)) in place, for x above -700, in a loop that the compiler vectorizes for TARGET.
 *
 * With x = n log(2) + r, Taylor's series for exp(r) is within rounding after 14 terms. Adding
 * 1.5 * 2^52 rounds n and leaves it in the last bits, from where it is added to the exponent.
 */

TARGET static void JOIN(decay, PATH, double)(double *values, ptrdiff_t count)
{
    const double rounder = 0x1.8p52, high = 0x1.62e42feep-1, low = 0x1.a39ef35793c76p-33;
    for (ptrdiff_t i = 0; i < count; i++) {
        const double x = (values[i] - fabs(values[i])) / 2;
        const double shifted = x * (1 / (high + low)) + rounder, n = shifted - rounder;
        const double r = x - n * high - n * low, square = r * r;
        double factorial = 6227020800, odd = 0, even = 0; /* two sums wait half as long as one */
        UNROLL for (int term = 13; term > 1; term -= 2) {
            odd = term < 13 ? odd * square + 1 / factorial : 1 / factorial;
            even = term < 13 ? even * square + term / factorial : term / factorial;
            factorial /= term * (term - 1);
        }
        const double sum = 1 + (r + square * (even + r * odd));
        uint64_t bits, power;
        memcpy(&bits, &sum, sizeof(bits));
        memcpy(&power, &shifted, sizeof(power));
        bits += power << 52;
        memcpy(values + i, &bits, sizeof(bits));
    }
}
