/* What the host adds to the generated gauge, so that a whole array takes one call from Python. */
#include "agvbms.c"

const size_t agvbms_host_sizes[2] = {sizeof(agvbms_gauge), sizeof(agvbms_profile)};

void agvbms_host_run(agvbms_gauge *gauge, const agvbms_profile *profile, size_t count,
                     size_t width, const double *row, agvbms_estimate *estimates)
{
    for (size_t k = 0; k < count; ++k, row += width) {
        if (row[0] != 0.0) {
            gauge_skip(gauge, profile, (float)row[0]);
        }
        if (width > 4) {
            gauge_read_extremes(gauge, (float)row[4], (float)row[5], (float)row[6]);
        }
        gauge_step(gauge, profile, (float)row[1], (float)row[2], (float)row[3]);
        estimates[k] = gauge->estimate;
    }
}
