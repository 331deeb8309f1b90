%% The twin of two_vms.at. It also stands in for epmd, so that only the server's port is opened: the
%% server prints that port, and the client gets it as its last argument.
-module(two_vms).
-export([main/0]).
-export([start_link/0, register_node/3, port_please/2, address_please/3]).

-define(BATCH_SIZE, 50000).

-spec main() -> no_return().
main() ->
    case init:get_plain_arguments() of
        ["configure", File] ->
            configure(File);
        ["server"] ->
            register(server, self()),
            io:format("ready ~b~n", [persistent_term:get(port)]),
            serve(0);
        ["client", Trips, Batches, _Port] ->
            measure({server, 'server@127.0.0.1'}, list_to_integer(Trips), list_to_integer(Batches))
    end,
    halt().

%% Writes the options of TLS 1.3, with a new certificate. The handshake is not timed.
-spec configure(string()) -> ok.
configure(File) ->
    Key = [{key, {namedCurve, secp256r1}}, {digest, sha256}],
    Identity = public_key:pkix_test_data(#{root => Key, peer => Key}),
    Both = [{versions, ['tlsv1.3']}, {verify, verify_none}],
    Options = [{server, Identity ++ Both}, {client, Both}],
    ok = file:write_file(File, io_lib:format("~w.~n", [Options])).

-spec serve(integer()) -> no_return().
serve(Taken) ->
    receive
        {ping, Sender, Count} ->
            Sender ! {pong, Count + 1},
            serve(Taken);
        {take, _Number} ->
            serve(Taken + 1);
        {confirm, Sender} ->
            Sender ! {confirmed, Taken},
            serve(Taken)
    end.

-spec measure({atom(), node()}, integer(), integer()) -> ok.
measure(Server, Trips, Batches) ->
    rally(Server, -1000, 0),
    {TripTime, ok} = timer:tc(fun() -> rally(Server, 0, Trips) end),
    {StreamTime, Taken} = timer:tc(fun() -> stream(Server, 0, Batches * ?BATCH_SIZE) end),
    io:format("result ~b ~f ~b ~f~n", [Trips, TripTime / 1000, Taken, StreamTime / 1000]).

-spec rally({atom(), node()}, integer(), integer()) -> ok.
rally(_Server, Last, Last) ->
    ok;
rally(Server, Count, Last) ->
    Server ! {ping, self(), Count},
    receive
        {pong, Next} -> rally(Server, Next, Last)
    end.

-spec stream({atom(), node()}, integer(), integer()) -> integer().
stream(_Server, Taken, Total) when Taken >= Total ->
    Taken;
stream(Server, _Taken, Total) ->
    lists:foreach(fun(Number) -> Server ! {take, Number} end, lists:seq(1, ?BATCH_SIZE)),
    Server ! {confirm, self()},
    receive
        {confirmed, Taken} -> stream(Server, Taken, Total)
    end.

-spec start_link() -> ignore.
start_link() -> ignore.

-spec register_node(term(), inet:port_number(), term()) -> {ok, 1}.
register_node(_Name, Port, _Family) ->
    persistent_term:put(port, Port),
    {ok, 1}.

-spec port_please(term(), term()) -> {port, integer(), 6}.
port_please(_Name, _Address) ->
    {port, list_to_integer(lists:last(init:get_plain_arguments())), 6}.

-spec address_please(term(), term(), term()) -> {ok, inet:ip_address()}.
address_please(_Name, _Host, _Family) -> {ok, {127, 0, 0, 1}}.
