%% The twin of broadcast.at.
-module(broadcast).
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

-define(SUBSCRIBERS, 20).
-define(BURST, 100).

-record(event, {sensor :: binary(), readings :: tuple()}).

-spec run(pos_integer()) -> integer().
run(Size) ->
    Subscribers = [spawn_link(fun() -> subscriber(0) end) || _ <- lists:seq(1, ?SUBSCRIBERS)],
    Broker = spawn_link(fun() -> broker(Subscribers) end),
    Total = lists:sum([burst(Broker, Number) || Number <- lists:seq(0, Size - 1)]),
    Total = Size * ?SUBSCRIBERS * 1250.

-spec burst(pid(), integer()) -> integer().
burst(Broker, Number) ->
    Publish = fun(I) ->
        Sensor = <<"sensor ", (integer_to_binary(I rem 10))/binary>>,
        Broker ! {notify, #event{sensor = Sensor, readings = {I, I rem 10, Number}}}
    end,
    lists:foreach(Publish, lists:seq(1, ?BURST)),
    Broker ! {flush, self()},
    lists:sum([flushed() || _ <- lists:seq(1, ?SUBSCRIBERS)]).

-spec flushed() -> integer().
flushed() ->
    receive
        {flushed, Sum} -> Sum
    end.

-spec broker([pid()]) -> no_return().
broker(Subscribers) ->
    receive
        Message -> lists:foreach(fun(Subscriber) -> Subscriber ! Message end, Subscribers)
    end,
    broker(Subscribers).

-spec subscriber(integer()) -> no_return().
subscriber(Sum) ->
    receive
        {notify, #event{sensor = Sensor, readings = Readings}} ->
            subscriber(Sum + element(2, Readings) + byte_size(Sensor));
        {flush, Publisher} ->
            Publisher ! {flushed, Sum},
            subscriber(0)
    end.
