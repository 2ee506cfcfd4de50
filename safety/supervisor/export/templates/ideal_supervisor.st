FUNCTION_BLOCK FeatherlineSupervisor
VAR_INPUT
    signals : ARRAY[0..{last}] OF LREAL; (* the inputs listed above *)
    reset : BOOL; (* releases the latch; the same call judges the signals, so holding it hides no trip *)
END_VAR
VAR_OUTPUT
    trip : BOOL;
    cause : DINT; (* the first answer other than 0 since the last reset *)
END_VAR
VAR CONSTANT
    certificate_sha256 : STRING := '{sha256}';
{constants}
END_VAR
VAR
{variables}
END_VAR
{preparation}IF reset THEN
    cause := 0;
END_IF;
IF cause = 0 THEN
{body}
END_IF;
trip := cause <> 0;
END_FUNCTION_BLOCK
