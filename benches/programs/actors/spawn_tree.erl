%% The twin of spawn_tree.at.
-module(spawn_tree).
-export([main/0]).

-define(DEFAULT_SIZE, 1200).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-spec run(non_neg_integer()) -> integer().
run(Size) ->
    lists:sum([255 = plant() || _ <- lists:seq(1, Size)]).

-spec plant() -> integer().
plant() ->
    start(7),
    await().

-spec start(integer()) -> term().
start(Depth) ->
    Parent = self(),
    spawn(fun() -> tree_node(Parent) end) ! {grow, Depth}.

-spec tree_node(pid()) -> term().
tree_node(Parent) ->
    receive
        {grow, 0} ->
            Parent ! {report, 1};
        {grow, Depth} ->
            start(Depth - 1),
            start(Depth - 1),
            Parent ! {report, 1 + await() + await()}
    end.

-spec await() -> integer().
await() ->
    receive
        {report, Count} -> Count
    end.
