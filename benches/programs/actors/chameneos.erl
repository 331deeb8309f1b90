%% The twin of chameneos.at.
-module(chameneos).
-export([main/0]).

-define(DEFAULT_SIZE, 500).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-type colour() :: 0..2.

-spec run(pos_integer()) -> integer().
run(Size) ->
    Referee = self(),
    Creatures = lists:seq(1, 10),
    Mall = spawn_link(fun() -> mall(Size * 1000, none) end),
    [spawn_link(fun() -> creature(Mall, Referee, I rem 3, 0) end) || I <- Creatures],
    Total = lists:sum([receive {retire, Met} -> Met end || _ <- Creatures]),
    Total = Size * 2000.

-spec mall(integer(), none | {pid(), colour()}) -> no_return().
mall(Meetings, Waiting) ->
    receive
        {arrive, Creature, _} when Meetings =:= 0 ->
            Creature ! leave,
            mall(Meetings, Waiting);
        {arrive, Creature, Colour} when Waiting =:= none ->
            mall(Meetings, {Creature, Colour});
        {arrive, Creature, Colour} ->
            {Other, OtherColour} = Waiting,
            Other ! {meet, Colour},
            Creature ! {meet, OtherColour},
            mall(Meetings - 1, none)
    end.

-spec creature(pid(), pid(), colour(), integer()) -> term().
creature(Mall, Referee, Colour, Met) ->
    Mall ! {arrive, self(), Colour},
    receive
        {meet, Colour} -> creature(Mall, Referee, Colour, Met + 1);
        {meet, Other} -> creature(Mall, Referee, 3 - Colour - Other, Met + 1);
        leave -> Referee ! {retire, Met}
    end.
