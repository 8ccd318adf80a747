/* What the host adds to the generated gauge, so that a whole array takes one call from Python. */
#include "agvbms.c"

size_t agvbms_host_gauge_size(void)
{
    return sizeof(agvbms_gauge);
}

size_t agvbms_host_profile_size(void)
{
    return sizeof(agvbms_profile);
}

void agvbms_host_run(agvbms_gauge *gauge, const agvbms_profile *profile, size_t count,
                     const double *skip_s, const double *current_a, const double *voltage_v,
                     const double *temperature_c, const double *extremes,
                     agvbms_estimate *estimates)
{
    for (size_t k = 0; k < count; ++k) {
        if (skip_s[k] != 0.0) {
            gauge_skip(gauge, profile, (float)skip_s[k]);
        }
        if (extremes != NULL) {
            const double *row = &extremes[3 * k];
            gauge_read_extremes(gauge, (float)row[0], (float)row[1], (float)row[2]);
        }
        gauge_step(gauge, profile, (float)current_a[k], (float)voltage_v[k],
                   (float)temperature_c[k]);
        estimates[k] = gauge->estimate;
    }
}
