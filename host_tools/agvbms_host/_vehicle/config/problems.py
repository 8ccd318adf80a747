"""What to do about the problems that a vehicle reports."""

REMEDIES = {
    "sensor_missing": "Nothing answers. Check the sensor's power, wires and address",
    "sensor_silent": "No reading arrives. Check the cable and its pins, and that a BMS is awake",
    "sensor_garbled": "Only damaged data arrives. Check the cable, its ground and its length",
    "sensor_wrong_chip": "Another kind of device answers. Check the sensor's type and address",
    "sensor_reset": "The chip lost its settings. Check its power supply",
    "sensor_damaged": "The chip fails its own memory check. Replace it",
    "sensor_failed": "The driver cannot start. Check the pins and the bus",
    "current_saturated": "The current is beyond the sensor's range. Check the shunt's sense wires",
    "voltage_saturated": "The voltage is beyond the sensor's range. Check its wire and its rating",
    "thermistor_failed": "The thermistor is open or shorted. Check its wires and its resistor",
    "discharge_switch_open": "The BMS has cut the pack off. Its own app or display says why",
    "store_failed": "The state cannot be saved. Check that the flash has room",
    "sensor_changed": "That is as it should be after a calibration, and clears within two hours",
    "profile_changed": "That is as it should be with a new profile, and clears within two hours",
    "wifi_down": "Check the ssid and the password, and that the network has 2.4 GHz",
    "mqtt_down": "The broker cannot be reached. Check its host and port",
    "mqtt_refused": "Check the username and the password",
    "mqtt_tls_failed": "Check ca_file, server_name and time_server",
    "backlog_cut": "RAM holds fewer messages than backlog asks for. Lower it, and raise every_s",
}
