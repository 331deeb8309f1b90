%% The twin of busy.at.
-module(busy).
-export([main/0]).

-spec main() -> no_return().
main() ->
    [Count, Steps] = [list_to_integer(Text) || Text <- init:get_plain_arguments()],
    Busy = [spawn(fun busy/0) || _ <- lists:seq(1, Count)],
    Options = [binary, {packet, line}, {active, true}, {nodelay, true}, {ip, {127, 0, 0, 1}}],
    {ok, Listener} = gen_tcp:listen(0, Options),
    {ok, Port} = inet:port(Listener),
    io:format("ready ~b~n", [Port]),
    {ok, Socket} = gen_tcp:accept(Listener),
    [Own ! {work, Steps} || Own <- Busy],
    echo(Socket, spawn(fun() -> tick([]) end)).

-spec busy() -> no_return().
busy() ->
    receive
        {work, Steps} ->
            work(0, 0, Steps),
            self() ! {work, Steps},
            busy()
    end.

-spec work(integer(), integer(), integer()) -> integer().
work(X, Steps, Steps) when Steps > 0 -> X;
work(X, I, Steps) -> work((X * 31 + I + 1) rem 1000003, I + 1, Steps).

-spec tick([integer()]) -> {finish, [integer()]}.
tick(Latenesses) ->
    Due = erlang:monotonic_time(microsecond) + 10000,
    receive
        {report, Client} -> Client ! {finish, Latenesses}
    after 10 ->
        tick([erlang:monotonic_time(microsecond) - Due | Latenesses])
    end.

-spec echo(gen_tcp:socket(), pid()) -> no_return().
echo(Socket, Ticker) ->
    receive
        {tcp, Socket, <<"stop\n">>} ->
            Ticker ! {report, self()},
            echo(Socket, Ticker);
        {tcp, Socket, Line} ->
            ok = gen_tcp:send(Socket, Line),
            echo(Socket, Ticker);
        {finish, Latenesses} ->
            ok = gen_tcp:send(Socket, [lists:join(" ", [integer_to_list(L) || L <- Latenesses]), "\n"]),
            ok = gen_tcp:close(Socket),
            halt()
    end.
