"""The trusted core: calibration, noise, mechanisms and the provenance table. It does no I/O."""
