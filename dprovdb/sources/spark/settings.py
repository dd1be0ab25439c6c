"""The `spark.sql` settings of each session. A scan must mean the same whatever the defaults."""

SETTINGS = {
    "ansi.enabled": "false",  # so that no value can raise an error
    "session.timeZone": "UTC",
    "timestampType": "TIMESTAMP_LTZ",
    # If true, a Parquet column whose name differs in case from the catalog's reads as NULL.
    "caseSensitive": "false",
    "variable.substitute": "false",
    "parser.escapedStringLiterals": "false",
    "parser.quotedRegexColumnNames": "false",
    "runSQLOnFiles": "false",
    "groupByOrdinal": "true",
    "orderByOrdinal": "true",
    "decimalOperations.allowPrecisionLoss": "true",  # keeps whole digits before decimal places
    "readSideCharPadding": "true",
    "preserveCharVarcharTypeInfo": "false",
    "legacy.charVarcharAsString": "false",
    "legacy.allowNegativeScaleOfDecimal": "false",
    "legacy.exponentLiteralAsDecimal.enabled": "false",
    "legacy.parseNullPartitionSpecAsStringLiteral": "false",
    "legacy.timeParserPolicy": "CORRECTED",
    "parquet.datetimeRebaseModeInRead": "CORRECTED",  # by default, an ancient date may raise
    "parquet.int96RebaseModeInRead": "CORRECTED",
    "avro.datetimeRebaseModeInRead": "CORRECTED",
    "files.ignoreCorruptFiles": "false",
    "files.ignoreMissingFiles": "false",
    # These two are for the time that planning takes.
    "constraintPropagation.enabled": "false",
    "maxPlanStringLength": "10000",
}
