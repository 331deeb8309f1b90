%% The twin of all_to_all.at.
-module(all_to_all).
-export([main/0]).

-define(DEFAULT_SIZE, 1000).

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
    Peers = [spawn_link(fun() -> start(Seed, Size * 50, Referee) end) || Seed <- lists:seq(1, 20)],
    [Peer ! {start, list_to_tuple(Peers)} || Peer <- Peers],
    Total = lists:sum([receive {retire, Pongs} -> Pongs end || _ <- Peers]),
    Total = Size * 1000.

-spec start(integer(), integer(), pid()) -> no_return().
start(Seed, Pings, Referee) ->
    receive
        {start, Peers} -> peer(Peers, ping_someone(Peers, Seed), 0, Pings, Referee)
    end.

-spec ping_someone(tuple(), integer()) -> integer().
ping_someone(Peers, Seed) ->
    Next = (Seed * 1309 + 13849) rem 65536,
    element(Next rem tuple_size(Peers) + 1, Peers) ! {ping, self()},
    Next.

-spec peer(tuple(), integer(), integer(), integer(), pid()) -> no_return().
peer(Peers, Seed, Pongs, Pings, Referee) ->
    receive
        {ping, Sender} ->
            Sender ! pong,
            peer(Peers, Seed, Pongs, Pings, Referee);
        pong when Pongs + 1 < Pings ->
            peer(Peers, ping_someone(Peers, Seed), Pongs + 1, Pings, Referee);
        pong ->
            Referee ! {retire, Pongs + 1},
            peer(Peers, Seed, Pongs + 1, Pings, Referee)
    end.
