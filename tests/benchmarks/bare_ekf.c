/* The peer's filter, written out by hand: SOC and two RC branches with a straight OCV line. */
#include <stddef.h>

/* `model` holds three decays, three gains from current, three slopes, and then ohm and volts. */
void bare_ekf(const double *model, const double *current_a, const double *voltage_v, size_t count,
              double *soc)
{
    const double *decay = model, *gain = model + 3, *slope = model + 6;
    double x[3] = {0}, p[3][3] = {{1, 0, 0}, {0, 1, 0}, {0, 0, 1}};
    for (size_t k = 0; k < count; ++k) {
        double spread[3], variance = 1e-3;
        double surprise = voltage_v[k] - model[10] + model[9] * current_a[k];
        for (int i = 0; i < 3; ++i) {
            x[i] = decay[i] * x[i] + gain[i] * current_a[k];
            surprise -= slope[i] * x[i];
            spread[i] = 0.0;
            for (int j = 0; j < 3; ++j) {
                p[i][j] = decay[i] * decay[j] * p[i][j] + (i == j ? 1e-8 : 0.0);
                spread[i] += p[i][j] * slope[j];
            }
            variance += slope[i] * spread[i];
        }
        const double weight = 1.0 / variance;
        for (int i = 0; i < 3; ++i) {
            x[i] += spread[i] * weight * surprise;
            for (int j = 0; j < 3; ++j) {
                p[i][j] -= spread[i] * spread[j] * weight;
            }
        }
        soc[k] = x[0];
    }
}
