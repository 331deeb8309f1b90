%% The twin of request_reply.at.
-module(request_reply).
-export([main/0]).

-define(DEFAULT_SIZE, 600).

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
    Main = self(),
    Clients = lists:seq(1, 10),
    Server = spawn_link(fun server/0),
    [spawn_link(fun() -> Main ! {sum, ask(Server, Size * 100, 0)} end) || _ <- Clients],
    Total = lists:sum([receive {sum, Sum} -> Sum end || _ <- Clients]),
    Total = Size * length(Clients) * 300.

-spec server() -> no_return().
server() ->
    receive
        {add, Client, Request, A, B} -> Client ! {Request, A + B}
    end,
    server().

-spec ask(pid(), integer(), integer()) -> integer().
ask(_, 0, Sum) ->
    Sum;
ask(Server, Left, Sum) ->
    Request = make_ref(),
    Server ! {add, self(), Request, Sum, 3},
    receive
        {Request, Answer} -> ask(Server, Left - 1, Answer)
    end.
