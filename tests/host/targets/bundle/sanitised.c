/* Offers the C library's blobs, records and routes to a test, a request at a time. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "agvbms.h"

#define NOW_S 1800000000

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

/* Restores, works for a while and saves. */
static void restore(const void *bytes, size_t size)
{
    static agvbms_saved saved;
    uint8_t record[AGVBMS_RECORD_BYTES];
    agvbms_start(&gauge, &agvbms_pack_profile, NULL);
    const agvbms_status status
        = agvbms_restore(&saved, &gauge, &agvbms_pack_profile, bytes, size, NOW_S, "shunt");
    printf("%d %lld %d %.7f ", status, (long long)agvbms_record_sequence(bytes, size),
           saved.profile_changed || saved.sensor_changed, gauge.estimate.soc);
    for (int k = 0; k < 40; ++k) {
        work(&agvbms_pack_profile, 1);
        agvbms_after_step(&saved, &gauge, &agvbms_pack_profile, 5.0f, 25.9f);
    }
    if (agvbms_save(&saved, &gauge, NOW_S, true, record, sizeof record - 1) != 0) {
        exit(1);
    }
    for (size_t k = 0, n = agvbms_save(&saved, &gauge, NOW_S, true, record, sizeof record); k < n; ++k) {
        printf("%02x", record[k]);
    }
    printf(" %.7f\n", gauge.estimate.soc);
}

/* Rows of skip_s and three readings. One gauge runs on; the other is switched off in each gap. */
static void live(const float (*rows)[4], size_t count, bool with_clock)
{
    static agvbms_gauge restarted;
    static agvbms_saved saved;
    const agvbms_profile *pack = &agvbms_pack_profile;
    uint8_t record[AGVBMS_RECORD_BYTES] = {0};
    int64_t now_s = NOW_S;
    float worst = 0.0f;
    int saves = 0;
    agvbms_start(&gauge, pack, NULL);
    for (size_t k = 0; k < count; ++k, ++now_s) {
        if (k == 0 || rows[k][0] > 0.0f) {
            if (k > 0) {
                agvbms_save(&saved, &restarted, with_clock ? now_s : -1, true, record, sizeof record);
                agvbms_skip(&gauge, pack, with_clock ? rows[k][0] : NAN);
            }
            now_s += (int64_t)rows[k][0];
            memset(&restarted, 0xA5, sizeof restarted);
            memset(&saved, 0xA5, sizeof saved);
            agvbms_start(&restarted, pack, NULL);
            agvbms_restore(&saved, &restarted, pack, record, sizeof record, with_clock ? now_s : -1, NULL);
        }
        agvbms_step(&gauge, pack, rows[k][1], rows[k][2], rows[k][3]);
        agvbms_step(&restarted, pack, rows[k][1], rows[k][2], rows[k][3]);
        if (agvbms_after_step(&saved, &restarted, pack, rows[k][1], rows[k][2])) {
            saves += agvbms_save(&saved, &restarted, -1, false, record, sizeof record) > 0;
        }
        const float apart = fabsf(gauge.estimate.soc - restarted.estimate.soc);
        worst = isnan(worst) || apart <= worst ? worst : apart;
    }
    printf("%f %lld %d %lld %lld %lld %lld\n", worst, (long long)saved.boot, saves,
           (long long)saved.discharged_mah, (long long)saved.charged_mah,
           (long long)saved.discharged_mwh, (long long)saved.operating_ms);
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
        } else if (head[0] == 'R') {
            restore(bytes, head[1]);
        } else {
            live(bytes, head[1] / sizeof(float[4]), head[0] == 'W');
        }
        fflush(stdout);
        free(bytes);
    }
    return 0;
}
