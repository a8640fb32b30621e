"""What leaves rtbeam: LSL outlets, MQTT messages and the results folder."""
