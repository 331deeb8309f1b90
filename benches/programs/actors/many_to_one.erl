%% The twin of many_to_one.at.
-module(many_to_one).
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
    Referee = self(),
    Senders = 10,
    %% The documented setting for a process whose mailbox grows long.
    Options = [link, {message_queue_data, off_heap}],
    Counter = spawn_opt(fun() -> counter(Referee, Senders, 0) end, Options),
    [spawn_link(fun() -> flood(Counter, Size * 100) end) || _ <- lists:seq(1, Senders)],
    receive
        {finish, Sum} -> Sum = Size * Senders * 450
    end.

-spec counter(pid(), integer(), integer()) -> term().
counter(Referee, 0, Sum) ->
    Referee ! {finish, Sum};
counter(Referee, Active, Sum) ->
    receive
        {add, Amount} -> counter(Referee, Active, Sum + Amount);
        leave -> counter(Referee, Active - 1, Sum)
    end.

-spec flood(pid(), integer()) -> term().
flood(Counter, 0) ->
    Counter ! leave;
flood(Counter, Left) ->
    Counter ! {add, Left rem 10},
    flood(Counter, Left - 1).
