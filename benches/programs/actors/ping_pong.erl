%% The twin of ping_pong.at.
-module(ping_pong).
-export([main/0]).

-define(DEFAULT_SIZE, 800).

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
    Rallies = Size * 1000,
    Ponger = spawn_link(fun ponger/0),
    Pinger = spawn_link(fun() -> pinger(Ponger, Referee, Rallies) end),
    Pinger ! {pong, 0},
    receive
        {finish, Count} -> Rallies = Count
    end.

-spec ponger() -> no_return().
ponger() ->
    receive
        {ping, Sender, Count} -> Sender ! {pong, Count + 1}
    end,
    ponger().

-spec pinger(pid(), pid(), integer()) -> no_return().
pinger(Ponger, Referee, Rallies) ->
    receive
        {pong, Count} when Count < Rallies -> Ponger ! {ping, self(), Count};
        {pong, Count} -> Referee ! {finish, Count}
    end,
    pinger(Ponger, Referee, Rallies).
