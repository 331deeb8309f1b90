%% The twin of isolates.at.
-module(isolates).
-export([main/0]).

-define(DEFAULT_SIZE, 5000).

-spec main() -> no_return().
main() ->
    Size =
        case init:get_plain_arguments() of
            [] -> ?DEFAULT_SIZE;
            [Argument] -> list_to_integer(Argument)
        end,
    io:format("size ~b: ~b~n", [Size, run(Size)]),
    halt().

-record(line, {product :: binary(), quantity :: integer(), price :: integer()}).
-record(order, {number :: integer(), lines :: [#line{}]}).
-record(receipt, {number :: integer(), amount :: integer()}).

-spec run(pos_integer()) -> integer().
run(Size) ->
    Referee = self(),
    Shop = spawn_link(fun shop/0),
    spawn_link(fun() ->
        [order(Shop, Number) || Number <- lists:seq(1, 10)],
        Referee ! {finish, customer(Shop, Size * 100, 10, 0)}
    end),
    receive
        {finish, Spent} -> Spent = Size * 100 * 204
    end.

-spec shop() -> no_return().
shop() ->
    receive
        {place, #order{number = Number, lines = Lines}, Customer} ->
            Amount = lists:foldl(fun(Line, Sum) -> Sum + cost(Line) end, 0, Lines),
            Customer ! {pay, #receipt{number = Number, amount = Amount}}
    end,
    shop().

-spec cost(#line{}) -> integer().
cost(#line{quantity = Quantity, price = Price}) ->
    Quantity * Price.

-spec order(pid(), integer()) -> term().
order(Shop, Number) ->
    Lines = [#line{product = <<"widget">>, quantity = I, price = I} || I <- lists:seq(1, 8)],
    Shop ! {place, #order{number = Number, lines = Lines}, self()}.

-spec customer(pid(), integer(), integer(), integer()) -> integer().
customer(Shop, Orders, Placed, Spent) ->
    receive
        {pay, #receipt{number = Orders, amount = Amount}} ->
            Spent + Amount;
        {pay, #receipt{amount = Amount}} when Placed < Orders ->
            order(Shop, Placed + 1),
            customer(Shop, Orders, Placed + 1, Spent + Amount);
        {pay, #receipt{amount = Amount}} ->
            customer(Shop, Orders, Placed, Spent + Amount)
    end.
