/* Offers the C library's parsers and its route check to a test, a request at a time. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "agvbms.h"

static agvbms_profile profile, before;
static agvbms_gauge gauge;

static void work(const agvbms_profile *with, int steps)
{
    for (int k = 0; k < steps; ++k) {
        agvbms_step(&gauge, with, 5.0f, 25.9f, 20.0f);
    }
}

static void load_blob(const void *bytes, size_t size)
{
    memset(&profile, 0xA5, sizeof profile);
    before = profile;
    const agvbms_status status = agvbms_load_profile(&profile, bytes, size);
    const agvbms_profile *expected = status == AGVBMS_OK ? &agvbms_pack_profile : &before;
    printf("%d %d\n", status, memcmp(&profile, expected, sizeof profile) == 0);
}

static void check_route(const agvbms_leg *legs, size_t count)
{
    agvbms_start(&gauge, &agvbms_pack_profile, NULL);
    work(&agvbms_pack_profile, 60);
    const agvbms_verdict v = agvbms_check_route(&gauge, &agvbms_pack_profile, legs, count, 0.1f);
    printf("%d %d %d %f %f %f %f %f %f %f %f\n", v.go, v.reason, v.failed_leg, v.failed_at_s,
           v.soc_start, v.soc_end, v.soc_margin, v.voltage_end_v, v.lowest_voltage_v,
           v.voltage_margin_v,
           agvbms_route_soc_needed(&gauge, &agvbms_pack_profile, legs, count, 0.1f));
}

int main(void)
{
    uint32_t head[2]; /* the request's kind, and its size */
    while (fread(head, sizeof head, 1, stdin) == 1) {
        void *bytes = malloc(head[1]); /* of just that size, so that any overrun is caught */
        if (fread(bytes, 1, head[1], stdin) != head[1]) {
            return 1;
        }
        if (head[0] == 'B') {
            load_blob(bytes, head[1]);
        } else if (head[0] == 'L') {
            check_route(bytes, head[1] / sizeof(agvbms_leg));
        }
        fflush(stdout);
        free(bytes);
    }
    return 0;
}
