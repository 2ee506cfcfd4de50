(* Each call tries one vector, and the latch. It has passed when done is TRUE and failures is 0. *)
FUNCTION_BLOCK FeatherlineSelfTest
VAR_OUTPUT
    done : BOOL;
    failures : DINT;
END_VAR
VAR CONSTANT
{constants}
END_VAR
VAR
    tested : FeatherlineSupervisor;
    sample : ARRAY[0..{last}] OF LREAL;
    tried : DINT;
{variables}
END_VAR
{preparation}IF NOT done THEN
    FOR i := 0 TO {last} DO
        sample[i] := vector_inputs[tried * {inputs} + i];
    END_FOR;
    tested(signals := sample, reset := TRUE);
    IF tested.trip THEN
        FOR i := 0 TO {last} DO
            sample[i] := vector_inputs[i];
        END_FOR;
        tested(signals := sample, reset := FALSE);
    END_IF;
    IF tested.cause <> vector_codes[tried] THEN
        failures := failures + 1;
    END_IF;
    tried := tried + 1;
    done := tried = {count};
END_IF;
END_FUNCTION_BLOCK
