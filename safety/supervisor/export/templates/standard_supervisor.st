FUNCTION_BLOCK FeatherlineSupervisor
VAR_INPUT
    signals : ARRAY[0..{last}] OF LREAL; (* the inputs listed above *)
    elapsed : LREAL := {sample_time}; (* seconds since the last call; the proof covers up to sample_time *)
    reset : BOOL; (* releases the latch; the same call judges the signals, so holding it hides no trip *)
END_VAR
VAR_OUTPUT
    trip : BOOL;
    cause : DINT; (* the first answer other than 0 since the last reset *)
    armed : BOOL; (* while this is FALSE, the absence of a trip promises nothing *)
    status : DINT; (* 0 not armed, 1 armed, 2 tripped *)
    estimates : ARRAY[0..{last_estimate}] OF LREAL; (* as listed above *)
END_VAR
VAR CONSTANT
    certificate_sha256 : STRING := '{sha256}';
{constants}
END_VAR
VAR
    i : DINT;
{variables}
END_VAR
{preparation}IF reset THEN
{release}
END_IF;
{step}
{status}
trip := cause <> 0;
armed := status = 1;
FOR i := 0 TO {last_estimate} DO
    estimates[i] := work_estimate[i];
END_FOR;
END_FUNCTION_BLOCK
