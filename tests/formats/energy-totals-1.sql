BEGIN TRANSACTION;
CREATE TABLE totals (id INTEGER PRIMARY KEY CHECK (id = 1), json TEXT NOT NULL);
INSERT INTO "totals" VALUES(1,'{"import":{"book":{"interval_s":86400,"read_at_s":120.0,"open":{"start_s":0,"import_wh":250.0,"export_wh":0.0,"estimated":true},"resumed":false,"imports":{"counter":{"baseline_wh":1250.0,"_suspect_wh":0.0,"_suspect_readings":0,"_suspect_rise_wh":0.0},"unverified_s":0.0,"unverified_wh":0.0},"exports":{"counter":{"baseline_wh":null,"_suspect_wh":0.0,"_suspect_readings":0,"_suspect_rise_wh":0.0},"unverified_s":60.0,"unverified_wh":0.0}},"energy_wh":250.0,"read_at_s":0.0}}');
COMMIT;
PRAGMA application_id = 1129801825;
PRAGMA user_version = 1;
