%% The twin of flood.at.
-module(flood).
-export([main/0]).

-spec main() -> no_return().
main() ->
    [Senders, Messages] = [list_to_integer(Text) || Text <- init:get_plain_arguments()],
    Sink = self(),
    process_flag(message_queue_data, off_heap),
    [spawn(fun() -> flood(Sink, 1, Messages div Senders) end) || _ <- lists:seq(1, Senders)],
    take(Messages, 0),
    io:format("result ~b~n", [Messages]),
    halt().

-spec flood(pid(), integer(), integer()) -> ok.
flood(_, N, Count) when N > Count -> ok;
flood(Sink, N, Count) ->
    Sink ! {take, N},
    flood(Sink, N + 1, Count).

-spec take(integer(), integer()) -> integer().
take(0, Sum) -> Sum;
take(Left, Sum) ->
    receive
        {take, N} -> take(Left - 1, work(200, N, Sum))
    end.

-spec work(integer(), integer(), integer()) -> integer().
work(0, _, Sum) -> Sum;
work(Steps, N, Sum) -> work(Steps - 1, N, (Sum * 31 + N) rem 1000003).
