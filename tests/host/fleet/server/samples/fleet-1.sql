-- A database as revision 0001 wrote it. Never make this file again: it must keep opening.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (
	version_num VARCHAR(32) NOT NULL, 
	CONSTRAINT alembic_version_pkc PRIMARY KEY (version_num)
);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE alerts (
	id TEXT NOT NULL, 
	vehicle_id TEXT NOT NULL, 
	raised_s DOUBLE NOT NULL, 
	closed_s DOUBLE, 
	record JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "alerts" VALUES('temperature-1800000187000-agv-1','agv-1',1800000187.0,NULL,'{"alert_id": "temperature-1800000187000-agv-1", "vehicle_id": "agv-1", "kind": "temperature", "severity": "critical", "raised_s": 1800000187.0, "message": "The pack is at 55.0 \u00b0C; the limit is 50 \u00b0C.", "numbers": {"temperature_c": 55.0, "limit_c": 50.0}, "clears_when": "it is below 45 \u00b0C", "cleared_s": null, "acknowledged_s": 1800000187.0, "acknowledged_by": "night shift"}');
CREATE TABLE documents (
	id TEXT NOT NULL, 
	record JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "documents" VALUES('energy','{"format_version": 1, "types": {"default": {"shape": {"lowest_soc": 0.0, "highest_soc": 1.0, "coefficients": [1.0]}, "weights": [8e-06, 3e-05, 2e-07, 0.0001, 0.0001], "least_rates": [], "most_rates": [], "fitted_to": 0, "since_fit": 3, "margin": 0.5, "samples": [[0.9, 0.04949999999999999, null, "short"], [0.9, 0.050000000000000044, null, "short"], [0.9, 0.05049999999999999, null, "short"]], "errors": [], "routes": [["short", 3, 0.05000000000000001, 61.0]]}}, "vehicles": {}}');
INSERT INTO "documents" VALUES('control','true');
INSERT INTO "documents" VALUES('summarised_to',7);
CREATE TABLE missions (
	id TEXT NOT NULL, 
	state TEXT NOT NULL, 
	vehicle_id TEXT, 
	created_s DOUBLE NOT NULL, 
	closed_s DOUBLE, 
	record JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "missions" VALUES('b48e0c5bd6615292','done','teacher',1800000000.0,1800000062.0,'{"id": "b48e0c5bd6615292", "created_s": 1800000000.0, "name": "", "origin": "api", "is_charge": false, "kind": "short", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "", "mir_options": {}, "movable": true, "order_id": "", "state": "done", "vehicle_id": "teacher", "rank": 2, "placement": null, "reason": "", "started_s": 1800000001.0, "start": null, "charged": false, "finished_s": 1800000062.0, "soc_drop": 0.04949999999999999, "expected_soc_drop": 0.03}');
INSERT INTO "missions" VALUES('b8bf6570c25c0946','done','teacher',1800000062.0,1800000124.0,'{"id": "b8bf6570c25c0946", "created_s": 1800000062.0, "name": "", "origin": "api", "is_charge": false, "kind": "short", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "", "mir_options": {}, "movable": true, "order_id": "", "state": "done", "vehicle_id": "teacher", "rank": 4, "placement": null, "reason": "", "started_s": 1800000063.0, "start": null, "charged": false, "finished_s": 1800000124.0, "soc_drop": 0.050000000000000044, "expected_soc_drop": 0.04949999999999999}');
INSERT INTO "missions" VALUES('45fc3d20d9dfaa46','done','teacher',1800000124.0,1800000186.0,'{"id": "45fc3d20d9dfaa46", "created_s": 1800000124.0, "name": "", "origin": "api", "is_charge": false, "kind": "short", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "", "mir_options": {}, "movable": true, "order_id": "", "state": "done", "vehicle_id": "teacher", "rank": 6, "placement": null, "reason": "", "started_s": 1800000125.0, "start": null, "charged": false, "finished_s": 1800000186.0, "soc_drop": 0.05049999999999999, "expected_soc_drop": 0.049750000000000016}');
INSERT INTO "missions" VALUES('running','running','agv-1',1800000187.0,NULL,'{"id": "running", "created_s": 1800000187.0, "name": "", "origin": "api", "is_charge": false, "kind": "short", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "", "mir_options": {}, "movable": true, "order_id": "", "state": "running", "vehicle_id": "agv-1", "rank": 7, "placement": null, "reason": "", "started_s": 1800000187.0, "start": {"vehicle_id": "agv-1", "source": "gauge", "boot": "7", "sequence": 6, "received_s": 1800000187.0, "time_s": 1800000187.0, "uptime_s": null, "soc": 0.8, "soc_low": 0.78, "soc_high": 0.8200000000000001, "current_a": 10.0, "voltage_v": 25.0, "temperature_c": 55.0, "soh": null, "soh_high": null, "capacity_ah": null, "resistance_ohm": null, "time_to_empty_s": null, "time_to_empty_low_s": null, "discharged_ah": null, "charged_ah": null, "faults": [], "notices": [], "charging": false, "ready": true, "x_m": null, "y_m": null, "map_id": "", "name": "", "vehicle_type": "", "profile": "pack", "order": null}, "charged": false, "finished_s": null, "soc_drop": null, "expected_soc_drop": null}');
INSERT INTO "missions" VALUES('queued','queued','agv-1',1800000187.0,NULL,'{"id": "queued", "created_s": 1800000187.0, "name": "", "origin": "api", "is_charge": false, "kind": "short", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "", "mir_options": {}, "movable": true, "order_id": "", "state": "queued", "vehicle_id": "agv-1", "rank": 8, "placement": null, "reason": "", "started_s": null, "start": null, "charged": false, "finished_s": null, "soc_drop": null, "expected_soc_drop": null}');
INSERT INTO "missions" VALUES('on-mir','waiting',NULL,1800000187.0,NULL,'{"id": "on-mir", "created_s": 1800000187.0, "name": "", "origin": "mir", "is_charge": false, "kind": "", "duration_s": null, "distance_m": 0.0, "payload_kg": 0.0, "stops": 0, "lift_m": 0.0, "release_s": null, "deadline_s": null, "return_s": 0.0, "vehicle_type": "", "vehicle_ids": [], "mir_mission_id": "guid", "mir_options": {}, "movable": true, "order_id": "", "state": "waiting", "vehicle_id": null, "rank": 9, "placement": {"robot_id": "mir-1", "step": "withdrawing", "entry_id": 12, "tag": ""}, "reason": "", "started_s": null, "start": null, "charged": false, "finished_s": null, "soc_drop": null, "expected_soc_drop": null}');
CREATE TABLE readings (
	id INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT, 
	vehicle_id TEXT NOT NULL, 
	boot TEXT NOT NULL, 
	sequence BIGINT NOT NULL, 
	source TEXT NOT NULL, 
	time_s DOUBLE NOT NULL, 
	received_s DOUBLE NOT NULL, 
	second_opinion BOOLEAN NOT NULL, 
	flags TEXT NOT NULL, 
	soc DOUBLE, 
	soc_low DOUBLE, 
	soc_high DOUBLE, 
	current_a DOUBLE, 
	voltage_v DOUBLE, 
	temperature_c DOUBLE, 
	soh DOUBLE, 
	capacity_ah DOUBLE, 
	resistance_ohm DOUBLE, 
	time_to_empty_s DOUBLE, 
	x_m DOUBLE, 
	y_m DOUBLE
);
INSERT INTO "readings" VALUES(1,'teacher','7',0,'gauge',1800000001.0,1800000001.0,0,'',0.9,0.88,0.92,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(2,'teacher','7',1,'gauge',1800000062.0,1800000062.0,0,'',0.8505,0.8305,0.8705,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(3,'teacher','7',2,'gauge',1800000063.0,1800000063.0,0,'',0.9,0.88,0.92,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(4,'teacher','7',3,'gauge',1800000124.0,1800000124.0,0,'',0.85,0.83,0.87,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(5,'teacher','7',4,'gauge',1800000125.0,1800000125.0,0,'',0.9,0.88,0.92,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(6,'teacher','7',5,'gauge',1800000186.0,1800000186.0,0,'',0.8495,0.8295,0.8695,10.0,25.0,25.0,NULL,NULL,NULL,NULL,NULL,NULL);
INSERT INTO "readings" VALUES(7,'agv-1','7',6,'gauge',1800000187.0,1800000187.0,0,'',0.8,0.78,8.20000000000000062172e-01,10.0,25.0,55.0,NULL,NULL,NULL,NULL,NULL,NULL);
CREATE TABLE summaries (
	vehicle_id TEXT NOT NULL, 
	start_s BIGINT NOT NULL, 
	soc_sum DOUBLE NOT NULL, 
	soc_low_sum DOUBLE NOT NULL, 
	soc_high_sum DOUBLE NOT NULL, 
	current_a_sum DOUBLE NOT NULL, 
	voltage_v_sum DOUBLE NOT NULL, 
	temperature_c_sum DOUBLE NOT NULL, 
	soh_sum DOUBLE NOT NULL, 
	soc_count INTEGER NOT NULL, 
	soc_low_count INTEGER NOT NULL, 
	soc_high_count INTEGER NOT NULL, 
	current_a_count INTEGER NOT NULL, 
	voltage_v_count INTEGER NOT NULL, 
	temperature_c_count INTEGER NOT NULL, 
	soh_count INTEGER NOT NULL, 
	highest_temperature_c DOUBLE, 
	PRIMARY KEY (vehicle_id, start_s)
)
 WITHOUT ROWID

;
INSERT INTO "summaries" VALUES('agv-1',1800000180,0.8,0.78,8.20000000000000062172e-01,10.0,25.0,55.0,0.0,1,1,1,1,1,1,0,55.0);
INSERT INTO "summaries" VALUES('teacher',1800000000,0.9,0.88,0.92,10.0,25.0,25.0,0.0,1,1,1,1,1,1,0,25.0);
INSERT INTO "summaries" VALUES('teacher',1800000060,1.75050000000000016697e+00,1.71050000000000013145e+00,1.7905000000000002025e+00,20.0,50.0,50.0,0.0,2,2,2,2,2,2,0,25.0);
INSERT INTO "summaries" VALUES('teacher',1800000120,1.75,1.71,1.79,20.0,50.0,50.0,0.0,2,2,2,2,2,2,0,25.0);
INSERT INTO "summaries" VALUES('teacher',1800000180,0.8495,0.8295,0.8695,10.0,25.0,25.0,0.0,1,1,1,1,1,1,0,25.0);
CREATE TABLE vehicles (
	id TEXT NOT NULL, 
	record JSON NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "vehicles" VALUES('agv-1','{"id": "agv-1", "name": "First", "vehicle_type": "", "in_service": null, "battery": {"vehicle_id": "agv-1", "source": "gauge", "boot": "7", "sequence": 6, "received_s": 1800000187.0, "time_s": 1800000187.0, "uptime_s": null, "soc": 0.8, "soc_low": 0.78, "soc_high": 0.8200000000000001, "current_a": 10.0, "voltage_v": 25.0, "temperature_c": 55.0, "soh": null, "soh_high": null, "capacity_ah": null, "resistance_ohm": null, "time_to_empty_s": null, "time_to_empty_low_s": null, "discharged_ah": null, "charged_ah": null, "faults": [], "notices": [], "charging": false, "ready": true, "x_m": null, "y_m": null, "map_id": "", "name": "", "vehicle_type": "", "profile": "pack", "order": null}, "robot": null, "profile": "pack", "health": {"time_s": 1800000187.0, "soh": 0.93, "soh_low": 0.91, "soh_high": 0.95, "remaining_days": 400.0, "remaining_days_low": 300.0, "remaining_days_high": 600.0}, "assessed_s": 1800000187.0, "pack_since_s": 0.0, "charge_to_soc": null, "missions_done": 0, "clockless_boot": "", "clockless_start_s": 0.0}');
INSERT INTO "vehicles" VALUES('mir-1','{"id": "mir-1", "name": "", "vehicle_type": "", "in_service": null, "battery": null, "robot": null, "profile": "", "health": null, "assessed_s": null, "pack_since_s": 0.0, "charge_to_soc": null, "missions_done": 0, "clockless_boot": "", "clockless_start_s": 0.0}');
CREATE UNIQUE INDEX readings_once ON readings (vehicle_id, boot, sequence);
CREATE INDEX readings_by_time ON readings (vehicle_id, time_s);
CREATE INDEX ix_missions_closed_s ON missions (closed_s);
CREATE INDEX ix_missions_created_s ON missions (created_s);
CREATE INDEX missions_by_vehicle ON missions (vehicle_id, created_s);
CREATE INDEX ix_alerts_raised_s ON alerts (raised_s);
CREATE INDEX ix_alerts_closed_s ON alerts (closed_s);
CREATE INDEX ix_alerts_vehicle_id ON alerts (vehicle_id);
DELETE FROM "sqlite_sequence";
INSERT INTO "sqlite_sequence" VALUES('readings',7);
COMMIT;
