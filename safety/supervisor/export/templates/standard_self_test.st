(* Each call tries one step of a run from switching on. It has passed when done is TRUE and failures is 0. *)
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
    estimates : ARRAY[0..{last_estimate}] OF LREAL;
    tried : DINT;
{variables}
END_VAR
{preparation}IF NOT done THEN
    FOR i := 0 TO {last} DO
        sample[i] := vector_inputs[tried * {inputs} + i];
    END_FOR;
    tested(signals := sample, elapsed := vector_elapsed[tried], reset := vector_releases[tried] = 1);
    estimates := tested.estimates;
    IF tested.cause <> vector_codes[tried] OR tested.status <> vector_statuses[tried]
        OR NOT (ABS(estimates[{wind}] - vector_winds[tried]) <= LREAL#{tolerance}) THEN
        failures := failures + 1;
    END_IF;
    tried := tried + 1;
    done := tried = {count};
END_IF;
END_FUNCTION_BLOCK
