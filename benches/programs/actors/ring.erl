%% The twin of ring.at.
-module(ring).
-export([main/0]).

-define(DEFAULT_SIZE, 1500).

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
    Hops = Size * 1000,
    Members = [spawn_link(fun() -> member(Referee, none) end) || _ <- lists:seq(1, 100)],
    [First | Others] = Members,
    [Member ! {link, Next} || {Member, Next} <- lists:zip(Members, Others ++ [First])],
    First ! {hop, Hops, 0},
    receive
        {finish, Made} -> Hops = Made
    end.

-spec member(pid(), pid() | none) -> no_return().
member(Referee, Next) ->
    receive
        {link, Neighbour} ->
            member(Referee, Neighbour);
        {hop, 0, Made} ->
            Referee ! {finish, Made},
            member(Referee, Next);
        {hop, Left, Made} ->
            Next ! {hop, Left - 1, Made + 1},
            member(Referee, Next)
    end.
