"""The names of a BMS's columns. They stand apart so that `--help` need not import polars."""

LOWEST_CELL = "lowest_cell_v"
HIGHEST_CELL = "highest_cell_v"
HIGHEST_TEMPERATURE = "highest_temperature_c"
BMS_SOC = "bms_soc"
BMS_COLUMNS = (LOWEST_CELL, HIGHEST_CELL, HIGHEST_TEMPERATURE, BMS_SOC)  # and one for each cell
