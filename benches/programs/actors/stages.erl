%% The twin of stages.at.
-module(stages).
-export([main/0]).

-define(DEFAULT_SIZE, 300).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-define(STAGES, 10).

-spec run(pos_integer()) -> integer().
run(Size) ->
    Options = [link, {message_queue_data, off_heap}],
    Add = fun(Step, Next) -> spawn_opt(fun() -> stage(Step, Next) end, Options) end,
    process_flag(message_queue_data, off_heap),
    source(lists:foldl(Add, self(), lists:seq(1, ?STAGES)), Size * 1000),
    Total = sink(0),
    Total = Size * 59500.

-spec source(pid(), integer()) -> term().
source(First, 0) ->
    First ! close;
source(First, Left) ->
    First ! {take, Left rem 10},
    source(First, Left - 1).

-spec stage(integer(), pid()) -> term().
stage(Step, Next) ->
    receive
        {take, Number} ->
            Next ! {take, Number + Step},
            stage(Step, Next);
        close ->
            Next ! close
    end.

-spec sink(integer()) -> integer().
sink(Total) ->
    receive
        {take, Number} -> sink(Total + Number);
        close -> Total
    end.
