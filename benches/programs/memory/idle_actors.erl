%% The twin of idle_actors.at.
-module(idle_actors).
-export([main/0]).

-define(DEFAULT_SIZE, 2000).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-spec run(pos_integer()) -> integer().
run(Size) ->
    Idlers = [spawn(fun() -> idler(Number) end) || Number <- lists:seq(1, Size * 100)],
    lists:foldl(fun call/2, 0, Idlers).

-spec call(pid(), integer()) -> integer().
call(Idler, Answered) ->
    Idler ! {call, self()},
    receive
        {answer, Number} -> Number = Answered + 1
    end.

-spec idler(integer()) -> no_return().
idler(Number) ->
    receive
        {call, Caller} -> Caller ! {answer, Number}
    end,
    idler(Number).
