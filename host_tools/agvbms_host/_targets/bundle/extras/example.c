/*
 * Reads lines of "current_a,voltage_v,temperature_c", one for each step, and prints the state
 * of charge and its interval. On a vehicle, call agvbms_step every AGVBMS_STEP_S seconds.
 */
#include <stdio.h>

#include "agvbms.h"

static agvbms_gauge gauge;

int main(void)
{
    float current_a, voltage_v, temperature_c;

    agvbms_start(&gauge, &agvbms_pack_profile, NULL);
    while (scanf("%f,%f,%f", &current_a, &voltage_v, &temperature_c) == 3) {
        agvbms_step(&gauge, &agvbms_pack_profile, current_a, voltage_v, temperature_c);
        printf("%.6f,%.6f,%.6f\n", (double)gauge.estimate.soc, (double)gauge.estimate.soc_low,
               (double)gauge.estimate.soc_high);
    }
    if (!feof(stdin)) {
        fputs("each line must be three numbers: current_a,voltage_v,temperature_c\n", stderr);
        return 2;
    }
    return 0;
}
